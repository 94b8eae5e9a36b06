const ENTITIES: Readonly<Record<string, string>> = {
  "&": "&amp;",
  "<": "&lt;",
  ">": "&gt;",
  '"': "&quot;",
  "'": "&#39;",
};
/** Controls, and the marks that would reorder the text around them. */
const UNSEEN = /[^\P{Cc}\n\t]|[\u202a-\u202e\u2066-\u2069]/gu;

/** Markup. Only `html` makes it, so any plain string is text. */
export class Html {
  constructor(readonly markup: string) {}
}

export type Part = Html | string | false | undefined | readonly Part[];

export function html(strings: TemplateStringsArray, ...parts: readonly Part[]): Html {
  return new Html(strings.map((string, index) => string + markupOf(parts[index])).join(""));
}

function markupOf(part: Part): string {
  if (part instanceof Html) return part.markup;
  if (typeof part === "string") return part.replace(/[&<>"']/g, (mark) => ENTITIES[mark]).replace(UNSEEN, "\ufffd");
  return part ? part.map(markupOf).join("") : "";
}

/** A doc comment. Blank lines part its paragraphs, and backticks mark code; nothing else is markup. */
export function prose(text: string | undefined): Part {
  const withCode = (paragraph: string): Part =>
    paragraph.split(/`([^`]+)`/).map((piece, index) => (index % 2 === 1 ? html`<code>${piece}</code>` : piece));
  return text ? text.split(/\n{2,}/).map((paragraph) => html`<p>${withCode(paragraph)}</p>`) : "";
}

/** Nothing, if there are no rows. */
export function table(headings: readonly string[], rows: readonly (readonly Part[])[]): Part {
  if (rows.length === 0) return "";
  return html`<div class="scrolls"><table>
<thead><tr>${headings.map((heading) => html`<th scope="col">${heading}</th>`)}</tr></thead>
<tbody>${rows.map((cells) => html`<tr>${cells.map((cell) => html`<td>${cell}</td>`)}</tr>\n`)}</tbody>
</table></div>\n`;
}

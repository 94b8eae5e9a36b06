// The pieces that pages share.

import { toQuery } from "./api.js";
import { element, render } from "./dom.js";

const TONES = { running: "good", starting: "warn", backoff: "bad" };

export function address(page, query = {}) {
  const search = String(toQuery(query));
  return `#/${page}${search && `?${search}`}`;
}

/** Puts a page's filters in the address bar, without showing the page afresh. */
export function remember(page, query) {
  history.replaceState(null, "", address(page, query));
}

export function link(page, query, ...children) {
  return element("a", { href: address(page, query) }, children);
}

export function serviceLink({ path, host }) {
  return element("a.path", { href: address("service", { path, host }), title: path }, path);
}

export function cidLink(cid) {
  return element("a.cid", { href: address("logs", { cid }), title: "Show the logs of this message" }, cid);
}

export function badge(text, tone = TONES[text] ?? "plain") {
  return element(`span.badge.${tone}`, {}, text);
}

export function heading(title, ...tools) {
  return element("div.heading", {}, element("h1", {}, title), element("div.tools", {}, tools));
}

export function card(title, tools, ...children) {
  const top = element("div.card-top", {}, element("h2", {}, title), element("div.tools", {}, tools));
  return element("section.card", {}, top, children);
}

export function empty(...children) {
  return element("p.empty", {}, children);
}

export function problem({ code, message }) {
  return element("p.problem", { role: "alert" }, badge(code ?? "error", "bad"), " ", message);
}

export function field(label, control, hint) {
  return element("label.field", {}, element("span", {}, label), control, hint && element("small", {}, hint));
}

export function select(attributes, choices, chosen) {
  return element(
    "select",
    attributes,
    choices.map((each) => element("option", { value: each, selected: each === chosen }, each)),
  );
}

export function search(label, value, oninput) {
  return element("input", {
    type: "search",
    placeholder: label,
    "aria-label": label,
    value,
    spellcheck: "false",
    oninput,
  });
}

export function button(label, onclick, attributes = {}) {
  return element("button", { type: "button", onclick, ...attributes }, label);
}

/** A button whose failure is shown in `errors`. With a `question`, it asks first. */
export function action(label, errors, work, question) {
  const onclick = async () => {
    if (question && !confirm(question)) return;
    render(errors);
    await work().catch((error) => render(errors, problem(error)));
  };
  return button(label, onclick, { class: question && "danger" });
}

/** A column is `{title, cell(row), style?, sort?}`. */
export function table(columns, rows) {
  const head = ({ title, style, sort }) => element("th", { class: style, scope: "col", "aria-sort": sort }, title);
  const line = (row) =>
    element(
      "tr",
      {},
      columns.map(({ cell, style }) => element("td", { class: style }, cell(row))),
    );
  const parts = [element("thead", {}, element("tr", {}, columns.map(head))), element("tbody", {}, rows.map(line))];
  return element("div.scroller", {}, element("table", {}, parts));
}

/** Where a reader is in a list that the host hands out a page at a time. */
export class Cursor {
  trail = [];

  get after() {
    return this.trail.at(-1);
  }

  controls(next, refresh) {
    if (next === null && this.trail.length === 0) return null;
    const go = (trail) => () => {
      this.trail = trail;
      refresh();
    };
    return pager(
      `Page ${this.trail.length + 1}`,
      this.trail.length > 0 && go(this.trail.slice(0, -1)),
      next !== null && go([...this.trail, next]),
    );
  }
}

/** A way that is not open is false. */
export function pager(label, back, forward) {
  const step = (name, go) => button(name, go || null, { disabled: !go });
  return element(
    "div.pager",
    {},
    element("span", {}, label),
    (back || forward) && [step("Previous", back), step("Next", forward)],
  );
}

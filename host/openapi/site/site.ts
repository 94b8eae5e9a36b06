import type { Catalogue } from "../catalogue.js";
import { openApiDocument } from "../document.js";
import { endpointsOf } from "../endpoints.js";
import { Names, wordsOf } from "../names.js";
import { type Html, html, type Part, prose, table } from "./html.js";
import { address, commandAnchor, serviceContent } from "./service-page.js";
import { STYLE } from "./style.js";

const MAX_NAME_LENGTH = 100;

/** Each page has it, which is how a later run knows its own. */
export const PAGE_MARK = html`<meta name="generator" content="ringfence docs">`;
export const PAGE_PREFIX = "service-";

/** The site's files, by name. They load nothing from elsewhere, run no script, and work from `file:`. */
export function siteOf(catalogue: Catalogue, version: string): Map<string, string> {
  const { title, services } = catalogue;
  const endpoints = endpointsOf(catalogue);
  const names = new Names();
  const stemOf = (path: string): string => names.take(wordsOf(path).join("-").slice(0, MAX_NAME_LENGTH));
  const pages = new Map(services.map(({ path }) => [path, `${PAGE_PREFIX}${stemOf(path)}.html`]));
  const link = (path: string, anchor: string, text: Part): Part =>
    pages.has(path) ? html`<a href="${pages.get(path)}${anchor}">${text}</a>` : text;
  const serviceRows = services.map(({ path, commands, contract }) => [
    link(path, "", path),
    summaryOf(contract.description),
    commands.map((command, at) => [
      at > 0 && ", ",
      link(path, `#${commandAnchor(command)}`, html`<code>${command}</code>`),
    ]),
  ]);
  const routeRows = endpoints
    .filter(({ isDirect }) => !isDirect)
    .map((each) => [
      address(each),
      link(each.target, `#${commandAnchor(each.command)}`, each.target),
      summaryOf(each.declared.description),
    ]);
  const index = html`<h1>${title}</h1>
<p class="faint">Version ${version}</p>
<h2>Services</h2>
${table(["Service", "Description", "Commands"], serviceRows) || html`<p class="faint">There are none.</p>`}
${routeRows.length > 0 && html`<h2>Routes</h2>\n${table(["Route", "Service", "Description"], routeRows)}`}`;
  const files = new Map([
    ["index.html", page(title, title, index)],
    ["openapi.json", `${JSON.stringify(openApiDocument(catalogue, version), null, 2)}\n`],
    ["style.css", STYLE],
  ]);
  for (const service of services) {
    const content = serviceContent(
      service,
      endpoints.filter(({ target }) => target === service.path),
    );
    files.set(pages.get(service.path) as string, page(`${service.path} · ${title}`, title, content));
  }
  return files;
}

function summaryOf(description: string | undefined): Part {
  return prose(description?.split(/\n{2,}/)[0]);
}

function page(title: string, siteTitle: string, content: Html): string {
  return html`<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
${PAGE_MARK}
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'self'; base-uri 'none'; form-action 'none'">
<title>${title}</title>
<link rel="stylesheet" href="style.css">
</head>
<body>
<header><a href="index.html">${siteTitle}</a> <a href="openapi.json" download>Download the OpenAPI file</a></header>
<main>
${content}
</main>
</body>
</html>
`.markup;
}

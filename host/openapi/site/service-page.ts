import type { Scheme } from "../../services/http/credentials.js";
import type { CatalogueService } from "../catalogue.js";
import type { Body } from "../contract.js";
import type { Endpoint } from "../endpoints.js";
import type { Schema, SchemaField } from "../schema.js";
import { type Html, html, type Part, prose, table } from "./html.js";

const PLAIN_BODIES = { none: "nothing", text: "text", bytes: "bytes" };

export function serviceContent({ path, commands, contract }: CatalogueService, endpoints: readonly Endpoint[]): Html {
  const sections = commands.map((command) => {
    const { description, input, output, statuses = [] } = contract.commands.get(command) ?? {};
    return html`<section id="${commandAnchor(command)}">
<h3><code>${command}</code></h3>
${prose(description)}
<dl><dt>Input</dt><dd>${bodyText(input)}</dd><dt>Output</dt><dd>${bodyText(output)}</dd></dl>
${table(
  ["Status", "Meaning"],
  [...statuses].map(([status, meaning]) => [status, prose(meaning)]),
)}
${endpoints.filter((endpoint) => endpoint.command === command).map(endpointContent)}
</section>\n`;
  });
  const models = [...contract.models].map(
    ([name, { description, fields = [] }]) => html`<section id="model-${name}">
<h3><code>${name}</code></h3>
${prose(description)}
${table(["Field", "Type", "If missing", "Description"], fields.map(fieldCells))}
</section>\n`,
  );
  return html`<h1>${path}</h1>
${prose(contract.description)}
<h2>Commands</h2>
${sections.length > 0 ? sections : html`<p class="faint">It has none.</p>`}
${models.length > 0 && html`<h2>Models</h2>\n${models}`}`;
}

/** Needs no escaping in a URL, and differs for commands that differ. */
export function commandAnchor(command: string): string {
  return `command-${command.replace(/[^A-Za-z\d]/g, (mark) => `_${mark.charCodeAt(0).toString(16)}_`)}`;
}

export function address({ method, path }: Endpoint): Html {
  return html`<code class="method">${method}</code> <code>${path}</code>`;
}

function endpointContent(endpoint: Endpoint): Html {
  const { parameters, security, format, publishes, isDirect } = endpoint;
  const facts = [
    isDirect ? "Served once the host has credentials for /api/invoke." : `Format: ${format}.`,
    security.length > 0 ? `Needs ${security.map(schemeText).join(", or ")}.` : "Needs no credentials.",
    publishes && "It is published, and answered with 202 at once.",
  ];
  const rows = parameters.map((parameter) => fieldCells(parameter).toSpliced(1, 0, parameter.in));
  return html`<h4>${address(endpoint)}</h4>
<p class="faint">${facts.filter(Boolean).join(" ")}</p>
${table(["Param", "In", "Type", "If missing", "Description"], rows)}`;
}

function schemeText(scheme: Scheme): string {
  if (scheme.type === "apiKey") return `an API key in the ${scheme.in === "query" ? "param" : "header"} ${scheme.name}`;
  return scheme.type === "basic" ? "a user and password (Basic)" : "a bearer token";
}

function fieldCells({ key, schema, isRequired }: SchemaField): Part[] {
  const fallback = schema.default === undefined ? "its default" : html`<code>${JSON.stringify(schema.default)}</code>`;
  return [html`<code>${key}</code>`, typeText(schema), isRequired ? "refused" : fallback, prose(schema.description)];
}

function bodyText(body: Body): Part {
  if (body === undefined) return html`<span class="faint">not declared</span>`;
  return typeof body === "string" ? PLAIN_BODIES[body] : typeText(body);
}

function typeText(schema: Schema): Part {
  const { model, type, format, bounds, choices, choiceNames, items, values, fields } = schema;
  const within = (inner: Schema): Part => (inner.isNullable ? ["(", typeText(inner), ")"] : typeText(inner));
  let name: Part = type ?? "any JSON";
  if (model !== undefined) name = html`<a href="#model-${model}">${model}</a>`;
  else if (items) name = ["list of ", within(items)];
  else if (values) name = ["map of ", within(values)];
  else if (fields)
    name = ["{ ", fields.map(({ key, schema }, at) => [at > 0 && ", ", `${key}: `, typeText(schema)]), " }"];
  const notes = [
    format,
    ...Object.entries(bounds).map(([bound, value]) => `${bound} ${value}`),
    ...(choices ?? []).map((choice, at) => JSON.stringify(choice) + (choiceNames ? ` = ${choiceNames[at]}` : "")),
  ].filter(Boolean);
  return [
    name,
    notes.length > 0 && html` <span class="faint">(${notes.join(", ")})</span>`,
    schema.isNullable && " or null",
  ];
}

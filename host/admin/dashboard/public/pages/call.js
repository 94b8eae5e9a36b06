import { parseHeaderLines, request } from "../api.js";
import { census } from "../census.js";
import { element, render } from "../dom.js";
import * as format from "../format.js";
import { badge, card, cidLink, empty, field, problem, select } from "../parts.js";

const MAX_SUGGESTIONS = 50;
const MAX_SHOWN_CHARACTERS = 100_000;
const MAX_SHOWN_BYTES = 2048;

export function show(root, query, signal) {
  const [targets, commands] = ["targets", "commands"].map((id) => element("datalist", { id }));
  const suggest = () => {
    const options = (values) =>
      [...new Set(values)].slice(0, MAX_SUGGESTIONS).map((value) => element("option", { value }));
    const near = census.services.map(({ info }) => info).filter(({ path }) => path.includes(target.value.trim()));
    render(targets, options(near.map(({ path }) => path)));
    render(commands, options(near.find(({ path }) => path === target.value.trim())?.commands ?? []));
  };
  const input = (list, value, placeholder) =>
    element("input", { list, value, placeholder, required: true, spellcheck: "false", oninput: suggest });
  const target = input("targets", query.target, "/greeter");
  const command = input("commands", query.command, "greet");
  const verb = select({}, ["invoke", "event", "invokeAsync", "publish"]);
  const body = element("textarea", { rows: 9, spellcheck: "false", placeholder: "Text or JSON" });
  const headers = element("textarea", { rows: 2, spellcheck: "false", placeholder: "name: value" });
  const submit = element("button.primary", {}, "Send");
  const result = element("div", { "aria-live": "polite" }, empty("The reply appears here."));

  const onsubmit = async (event) => {
    event.preventDefault();
    submit.disabled = true;
    render(result, empty("Waiting…"));
    const address = { target: target.value.trim(), command: command.value };
    render(result, await send(verb.value, address, body.value, headers.value));
    submit.disabled = false;
  };
  const form = element(
    "form",
    { onsubmit },
    element("div.row", {}, field("Path", target), field("Command", command), field("Verb", verb)),
    field("Body", body),
    field("Headers", headers),
    element("div.tools", {}, submit),
  );
  root.append(
    element("div.columns", {}, card("Send a message", null, form), card("Reply", null, result)),
    targets,
    commands,
  );
  census.watch(signal, suggest);
}

async function send(verb, address, body, headerLines) {
  const start = performance.now();
  const status = (...parts) =>
    element("div.status", {}, parts, element("span", {}, format.duration(performance.now() - start)));
  try {
    const response = await request("POST", verb, address, {
      body,
      headers: { "ringfence-headers": encodeHeaders(headerLines) },
    });
    const bytes = new Uint8Array(await response.arrayBuffer());
    const headers = JSON.parse(response.headers.get("ringfence-headers") ?? "[]");
    const hasBody = response.status !== 204;
    return [
      status(
        badge("ok", "good"),
        cidLink(response.headers.get("ringfence-cid")),
        hasBody && element("span", {}, format.bytes(bytes.length)),
      ),
      headers.length > 0 && element("pre.muted", {}, headers.map((pair) => pair.join(": ")).join("\n")),
      hasBody && element("pre", {}, spellBody(bytes)),
    ];
  } catch (error) {
    return [status(error.cid && cidLink(error.cid)), problem(error)];
  }
}

function encodeHeaders(text) {
  const pairs = parseHeaderLines(text);
  return JSON.stringify(pairs).replace(/[^ -~]/g, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`);
}

function spellBody(bytes) {
  try {
    const text = new TextDecoder("utf-8", { fatal: true }).decode(bytes);
    return format.shorten(text.length < MAX_SHOWN_CHARACTERS ? indent(text) : text, MAX_SHOWN_CHARACTERS);
  } catch {
    const hex = [...bytes.subarray(0, MAX_SHOWN_BYTES)].map((byte) => byte.toString(16).padStart(2, "0"));
    return hex.join(" ") + (bytes.length > MAX_SHOWN_BYTES ? " …" : "");
  }
}

/** JSON is indented only if parsing it loses nothing, such as the end of a 64-bit integer. */
function indent(text) {
  try {
    const value = JSON.parse(text);
    return JSON.stringify(value) === text.trim() ? JSON.stringify(value, null, 2) : text;
  } catch {
    return text;
  }
}

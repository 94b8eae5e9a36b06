// What the forms for channels and connections ask, and how the answers become a spec.

import { ApiError, parseHeaderLines } from "../api.js";
import { element } from "../dom.js";
import { field, select } from "../parts.js";

/**
 * One key of a spec: its `nodes`, and a `read` that gives its new value, null to remove it, or
 * undefined if it was left as it was.
 */
function entry(key, label, control, { hint, parse = (text) => text } = {}) {
  const initial = control.value;
  const read = (isNew) => {
    if (!isNew && control.value.trim() === initial) return undefined;
    return control.value.trim() === "" ? null : parse(control.value.trim());
  };
  return { key, nodes: field(label, control, hint), read };
}

const input = (value, placeholder, more) =>
  element("input", { value, placeholder, spellcheck: "false", autocomplete: "off", ...more });

/** The host never gives a secret back, so an edit either keeps the credentials or replaces them whole. */
function security(schemes = []) {
  const KEEP = "keep as it is";
  const SECRETS = { basic: "password", apiKey: "key", bearer: "token" };
  const [user, secret] = [input(), input("", "", { type: "password", autocomplete: "new-password" })];
  const enable = () => {
    user.disabled = secret.disabled = !(type.value in SECRETS);
    [user.required, secret.required] = [type.value === "basic", !secret.disabled];
  };
  const type = select({ onchange: enable }, [...(schemes.length > 0 ? [KEEP] : []), "none", ...Object.keys(SECRETS)]);
  enable();
  const read = () => {
    if (type.value === KEEP) return undefined;
    if (type.value === "none") return null;
    return { type: type.value, user: user.value.trim() || undefined, [SECRETS[type.value]]: secret.value };
  };
  return { key: "security", nodes: [field("Security", type), field("User", user), field("Secret", secret)], read };
}

function parseHeaders(text) {
  const pairs = parseHeaderLines(text);
  const repeated = pairs.find(([name], index) => pairs.findIndex(([other]) => other === name) < index);
  if (repeated) throw new ApiError("invalid", `Headers: ${repeated[0]} is given twice; put its values on one line`);
  return Object.fromEntries(pairs);
}

/** `rows` gets the service that is being edited, if one is. */
export const CHANNEL = {
  kind: "http",
  noun: "channel",
  target: "/services/http",
  none: "No channels. A channel serves a route by calling a service.",
  more: '{"rateLimit": 100, "cors": true}',
  rows: ({ path, details = {} } = {}) => [
    [
      entry("route", "Route", input(details.route, "/api/cart/{id}", { required: true })),
      entry("echo", "Service to call", input(details.echo, "/shop/cart", { required: true })),
    ],
    [
      entry("format", "Format", select({}, ["json", "xml", "soap", "form", "raw", "websocket"], details.format)),
      entry("invoke", "Command", input(details.invoke, "the HTTP method")),
      entry("listen", "Its own path", input(path, "chosen for you", { disabled: path !== undefined })),
    ],
    [security(details.security)],
  ],
};

export const CONNECTION = {
  kind: "rest",
  noun: "connection",
  target: "/services/rest",
  none: "No connections. A connection lets services call one outside URL.",
  more: '{"methods": ["GET"], "failOn": ["5xx"]}',
  rows: ({ path, details = {} } = {}) => [
    [
      entry(
        "url",
        "URL",
        input("", path ? `${details.origin}/…` : "https://billing.example/api/{phone_no}", { required: !path }),
        {
          hint: path && "It may hold a secret, so it is never shown. Leave this blank to keep it.",
        },
      ),
    ],
    [
      entry("listen", "Its own path", input(path, "/shop/billing", { required: true, disabled: path !== undefined })),
      entry("timeoutMs", "Timeout, in ms", input(details.timeoutMs, "default", { inputmode: "numeric" })),
    ],
    [
      entry(
        "headers",
        "Headers",
        element("textarea", { rows: 3, spellcheck: "false", placeholder: "Authorization: Bearer …" }),
        {
          hint: path
            ? "Values are never shown. Leave this blank to keep them, or give them all again."
            : "Added by the host. Services never see them.",
          parse: parseHeaders,
        },
      ),
    ],
  ],
};

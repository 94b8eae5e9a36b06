// Every element is made here, and a string only ever becomes a text node or an attribute's value.

const SVG = "http://www.w3.org/2000/svg";
const SVG_TAGS = new Set(["svg", "g", "path", "rect", "circle", "text", "title", "defs", "marker"]);
const HANDLERS = ["onclick", "oninput", "onchange", "onsubmit"];
/** Controls other than tab and line ends, and the marks that reorder text on a screen. */
const UNPRINTABLE = /[^\P{Cc}\t\n\r]|[\u202a-\u202e\u2066-\u2069]/gu;

/** `name` is a tag and its classes, as in `td.number`. Children that are null, undefined or false are left out. */
export function element(name, attributes = {}, ...children) {
  const [tag, ...classes] = name.split(".");
  const made = SVG_TAGS.has(tag) ? document.createElementNS(SVG, tag) : document.createElement(tag);
  for (const [key, value] of Object.entries(attributes)) {
    if (HANDLERS.includes(key)) made[key] = value;
    else if (isPresent(value)) made.setAttribute(key, value === true ? "" : value);
  }
  if (classes.length > 0) made.classList.add(...classes);
  made.append(...toNodes(children));
  return made;
}

/** Gives `parent` these children by changing only what differs, so that focus and selection survive a refresh. */
export function render(parent, ...children) {
  const wanted = toNodes(children);
  const present = [...parent.childNodes];
  for (const extra of present.slice(wanted.length)) extra.remove();
  for (const [index, next] of wanted.entries()) {
    const old = present[index];
    if (!old) parent.append(next);
    else if (old.nodeName !== next.nodeName) old.replaceWith(next);
    else if (old !== next) patch(old, next);
  }
}

function patch(old, next) {
  if (old instanceof Text) {
    if (old.data !== next.data) old.data = next.data;
    return;
  }
  for (const name of old.getAttributeNames()) if (!next.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of next.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  for (const handler of HANDLERS) old[handler] = next[handler];
  render(old, [...next.childNodes]);
}

function toNodes(children) {
  const escapeMark = (mark) => `\\u${mark.charCodeAt(0).toString(16).padStart(4, "0")}`;
  return children
    .flat(Number.POSITIVE_INFINITY)
    .filter(isPresent)
    .map((child) => (child instanceof Node ? child : new Text(String(child).replace(UNPRINTABLE, escapeMark))));
}

function isPresent(value) {
  return value !== undefined && value !== null && value !== false;
}

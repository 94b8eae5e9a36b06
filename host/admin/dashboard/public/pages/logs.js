import { batches, repeat, request } from "../api.js";
import { element, render } from "../dom.js";
import * as format from "../format.js";
import { card, cidLink, link, problem, remember, search, select } from "../parts.js";

const MAX_LINES = 500;
const DRAW_MS = 200;
const TYPING_MS = 250;
const RECONNECT_MS = 2000;

export function show(root, query, signal) {
  const lines = element("div.log", { role: "log", tabindex: 0 });
  const errors = element("div");
  let following = new AbortController();
  let typing;
  const restart = () => {
    if (signal.aborted) return;
    const filters = { service: service.value.trim(), cid: cid.value.trim(), level: level.value };
    remember("logs", filters);
    following.abort();
    following = new AbortController();
    follow(filters, lines, errors, AbortSignal.any([signal, following.signal]));
  };
  const soon = () => {
    clearTimeout(typing);
    typing = setTimeout(restart, TYPING_MS);
  };
  const service = search("Service, or /app/**", query.service, soon);
  const cid = search("Correlation id", query.cid, soon);
  const level = select(
    { "aria-label": "Least level", onchange: restart },
    ["debug", "info", "warn", "error"],
    query.level,
  );
  root.append(card("Logs", [service, cid, level], errors, lines));
  restart();
}

/** Lines are drawn in batches, and not at all while the reader has scrolled up to look at some. */
function follow(filters, lines, errors, signal) {
  let waiting = [];
  repeat(signal, async () => {
    try {
      const response = await request("GET", "logs", { ...filters, lines: MAX_LINES, follow: true }, { signal });
      waiting = [];
      render(errors);
      lines.replaceChildren();
      for await (const batch of batches(response)) waiting = [...waiting, ...batch].slice(-MAX_LINES);
    } catch (error) {
      if (!signal.aborted) render(errors, problem(error));
    }
    return RECONNECT_MS;
  });
  repeat(signal, () => {
    if (waiting.length === 0 || lines.scrollTop + lines.clientHeight < lines.scrollHeight - 40) return DRAW_MS;
    lines.append(...waiting.splice(0).map(line));
    while (lines.childElementCount > MAX_LINES) lines.firstChild.remove();
    lines.scrollTop = lines.scrollHeight;
    return DRAW_MS;
  });
}

function line({ dropped, time, level, path, cid, text }) {
  if (dropped) return element("p.empty", {}, `${format.plural(dropped, "line")} came too fast to show`);
  return element(
    "div.entry",
    { class: level },
    element("time", { title: format.date(time) }, format.clock(time)),
    element("span.level", {}, level),
    link("logs", { service: path }, path),
    element("span.text", {}, text),
    cid && cidLink(cid),
  );
}

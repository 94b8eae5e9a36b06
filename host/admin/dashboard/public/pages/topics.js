import { ask, repeat } from "../api.js";
import { element, render } from "../dom.js";
import * as format from "../format.js";
import { address, badge, Cursor, card, empty, link, problem, search, table } from "../parts.js";

const PAGE_ROWS = 50;
const REFRESH_MS = 1000;

const COLUMNS = [
  {
    title: "Topic",
    cell: ({ topic }) => element("a.path", { href: address("topic", { topic }), title: topic }, topic),
  },
  { title: "Receiver", cell: ({ up }) => (up ? badge("up", "good") : badge("none", "warn")) },
  { title: "Depth", style: "number", cell: ({ depth }) => format.count(depth) },
  {
    title: "Dead letters",
    style: "number",
    cell: ({ topic, dead }) =>
      dead > 0 ? link("topic", { topic, state: "dead" }, badge(format.count(dead), "bad")) : 0,
  },
  { title: "Expired", style: "number", cell: ({ expired }) => format.count(expired) },
  { title: "Last published", cell: ({ last }) => last && format.date(last.publishedAt) },
  { title: "Last message", style: "wide", cell: ({ last }) => last && preview(last, 100) },
];

export function preview({ command, body, encoding, bodyBytes }, most) {
  const isCut = encoding === "utf8" && new TextEncoder().encode(body).length < bodyBytes;
  const text =
    encoding === "utf8" ? body + (isCut ? "…" : "") : `${format.bytes(bodyBytes)} of binary, in base64: ${body}`;
  return [element("code", {}, command), " ", element("span.body", {}, format.shorten(text, most))];
}

export function show(root, _query, signal) {
  const list = element("div");
  const cursor = new Cursor();
  const filter = search("Topic, or /app/**", "", () => {
    cursor.trail = [];
    refresh();
  });
  root.append(card("Topics", filter, list));

  let latest = 0;
  async function refresh() {
    const turn = ++latest;
    const query = { topic: filter.value.trim() || undefined, after: cursor.after, limit: PAGE_ROWS };
    const none = query.topic
      ? "No topic matches."
      : "No topics yet. One appears when a message is published to a path.";
    const content = await ask("/services/pubsub", "topics", query).then(
      ({ topics, next }) => [topics.length > 0 ? table(COLUMNS, topics) : empty(none), cursor.controls(next, refresh)],
      problem,
    );
    if (turn === latest) render(list, content);
    return REFRESH_MS;
  }
  repeat(signal, refresh);
}

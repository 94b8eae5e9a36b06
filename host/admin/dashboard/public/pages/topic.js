import { ask, repeat } from "../api.js";
import { element, render } from "../dom.js";
import * as format from "../format.js";
import { action, address, Cursor, card, cidLink, empty, heading, problem, table } from "../parts.js";
import { preview } from "./topics.js";

const PUBSUB = "/services/pubsub";
const PAGE_ROWS = 25;
const BODY_BYTES = 1024;
const REFRESH_MS = 2000;

export function show(root, { topic = "", state: typedState }, signal) {
  const state = typedState === "dead" ? "dead" : "queued";
  const noun = state === "dead" ? "dead letter" : "queued message";
  const [top, errors, list] = [element("div"), element("div"), element("div")];
  const cursor = new Cursor();
  root.append(top, errors, list);

  const retry = (label, id) =>
    state === "dead" && action(label, errors, () => ask(PUBSUB, "retry", { topic, id }).then(refresh));
  const purge = (label, id) => {
    const question = `Delete ${id ? `${noun} ${id}` : `every ${noun}`} of ${topic}? This cannot be undone.`;
    return action(label, errors, () => ask(PUBSUB, "purge", { topic, state, id }).then(refresh), question);
  };
  const columns = [
    { title: "Id", cell: ({ id }) => id },
    { title: "Published", cell: ({ publishedAt, cid }) => [format.date(publishedAt), element("br"), cidLink(cid)] },
    { title: "Sender", cell: ({ sender }) => element("span.path", {}, sender) },
    { title: "Attempts", style: "number", cell: ({ attempts }) => attempts },
    { title: "Message", style: "wide", cell: describe },
    { title: "", cell: ({ id }) => element("div.tools", {}, retry("Retry", id), purge("Delete", id)) },
  ];

  let latest = 0;
  async function refresh() {
    const turn = ++latest;
    try {
      const [{ topics }, { messages, next }] = await Promise.all([
        ask(PUBSUB, "topics", { topic }),
        ask(PUBSUB, "browse", { topic, state, after: cursor.after, limit: PAGE_ROWS, bodyBytes: BODY_BYTES }),
      ]);
      if (turn !== latest) return REFRESH_MS;
      const tab = (label, count, to) =>
        element(
          "a.button",
          { href: address("topic", { topic, state: to }), "aria-current": to === state && "page" },
          `${label} · ${format.count(count ?? 0)}`,
        );
      const tabs = [tab("Queued", topics[0]?.depth, "queued"), tab("Dead letters", topics[0]?.dead, "dead")];
      render(top, heading(element("span.path", {}, topic), tabs));
      const tools = messages.length > 0 && [retry("Retry all"), purge("Delete all")];
      const rows = messages.length > 0 ? table(columns, messages) : empty(`No ${noun}s.`);
      render(
        list,
        card(
          state === "dead" ? "Dead letters" : "Queued, in order of delivery",
          tools,
          rows,
          cursor.controls(next, refresh),
        ),
      );
    } catch (error) {
      render(list, problem(error));
    }
    return REFRESH_MS;
  }
  repeat(signal, refresh);
}

function describe(message) {
  const { error, dueAt, expiresAt, priority } = message;
  const notes = [
    priority > 0 && `priority ${priority}`,
    dueAt > Date.now() && `due ${format.date(dueAt)}`,
    expiresAt && `expires ${format.date(expiresAt)}`,
  ].filter(Boolean);
  return [
    preview(message, BODY_BYTES),
    notes.length > 0 && element("small.muted", {}, notes.join(" · ")),
    error && element("small.bad", {}, `${error.code}: ${format.shorten(error.message, 500)}`),
  ];
}

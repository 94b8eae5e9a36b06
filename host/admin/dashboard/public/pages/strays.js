import { editSaved, read, repeat, request } from "../api.js";
import { element, render } from "../dom.js";
import * as format from "../format.js";
import { action, card, pager, table } from "../parts.js";

const MAX_ROWS = 20;
const REFRESH_MS = 10_000;

/** The saved services that did not come back at the start. It is empty when there are none. */
export function strays(signal) {
  const [root, errors] = [element("div"), element("div")];
  const act = (label, work, question) => action(label, errors, () => work().finally(refresh), question);
  const tools = ({ path }) =>
    element(
      "div.tools",
      {},
      act("Try again", () => editSaved(path, {})),
      act("Forget", () => request("DELETE", "spawned", { path }), `Forget the spec that was saved for ${path}?`),
    );
  const columns = [
    { title: "Path", cell: ({ path }) => element("span.path", {}, path) },
    { title: "Why", style: "wide", cell: ({ error }) => `${error.code}: ${format.shorten(error.message, 500)}` },
    { title: "", cell: tools },
  ];
  const list = element("div");
  const frame = card("Saved, but did not come back", null, errors, list);
  let latest = 0;
  async function refresh() {
    const turn = ++latest;
    const failed = (await read("spawned").catch(() => [])).filter(({ error }) => error);
    if (turn !== latest) return REFRESH_MS;
    const more = failed.length > MAX_ROWS && pager(`and ${format.count(failed.length - MAX_ROWS)} more`, false, false);
    render(list, table(columns, failed.slice(0, MAX_ROWS)), more);
    render(root, failed.length > 0 && frame);
    return REFRESH_MS;
  }
  repeat(signal, refresh);
  return root;
}

import { editSaved, read, repeat, tell } from "../api.js";
import { element, render } from "../dom.js";
import * as format from "../format.js";
import { action, card, pager, table } from "../parts.js";

const MAX_ROWS = 20;
const REFRESH_MS = 10_000;

/** The saved services that did not come back at the start. It is empty when there are none. */
export function strays(signal) {
  const root = element("div");
  // A failed try shows as the row's new reason.
  const act = (label, work, question) => action(label, element("div"), () => work().finally(refresh), question);
  const tools = ({ path }) =>
    element(
      "div.tools",
      {},
      act("Try again", () => editSaved(path, {})),
      act(
        "Forget",
        () => tell("/services/wasm", "stop", { path }),
        `Forget ${path}, and stop whatever is running there?`,
      ),
    );
  const columns = [
    { title: "Path", cell: ({ path }) => element("span.path", {}, path) },
    { title: "Why", style: "wide", cell: ({ error }) => `${error.code}: ${format.shorten(error.message, 500)}` },
    { title: "", cell: tools },
  ];
  async function refresh() {
    const failed = (await read("spawned").catch(() => [])).filter(({ error }) => error);
    const more = failed.length > MAX_ROWS && pager(`and ${format.count(failed.length - MAX_ROWS)} more`, false, false);
    render(
      root,
      failed.length > 0 && card("Saved, but did not come back", null, table(columns, failed.slice(0, MAX_ROWS)), more),
    );
    return REFRESH_MS;
  }
  repeat(signal, refresh);
  return root;
}

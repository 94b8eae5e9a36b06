import { census } from "../census.js";
import { element, render } from "../dom.js";
import * as format from "../format.js";
import { address, card, empty, pager, remember, search } from "../parts.js";
import { arrange, NODE } from "./graph-layout.js";

const MAX_NODES = 50;
const MAX_EDGES = 150;
/** A wider picture scrolls, since shrinking it would make its text too small. */
const MAX_SHRUNK_WIDTH = 1900;
const HOST = "/host";

export function show(root, query, signal) {
  const canvas = element("div");
  const filter = search("Filter by path", query.filter, () => {
    remember("graph", { filter: filter.value });
    draw();
  });
  root.append(card("Who talks to whom", filter, canvas));

  function draw() {
    const { nodes, edges, all } = choose(survey(), filter.value.trim().toLowerCase());
    if (nodes.length === 0) return render(canvas, empty("No service to show."));
    const note =
      nodes.length < all
        ? `${nodes.length} of ${format.plural(all, "service")}, those with the most messages. Filter to see others.`
        : "An arrow points from a sender to a service that it has sent to.";
    const cut = edges.length > MAX_EDGES ? ` ${MAX_EDGES} of ${format.plural(edges.length, "arrow")} are drawn.` : "";
    render(
      canvas,
      element("div.scroller.graph", {}, picture(nodes, edges.slice(0, MAX_EDGES))),
      pager(note + cut, false, false),
    );
  }
  census.watch(signal, draw);
}

/** One node for each path, however many hosts run it. A built-in appears once a service has used it. */
function survey() {
  const nodes = new Map([
    [HOST, { path: HOST, kind: "CLI, embedder", callers: new Set(), rate: Number.NaN, handled: 0 }],
  ]);
  for (const { info, history } of census.services) {
    const { path, kind, state } = info;
    const callers = info.callers.filter((caller) => caller !== path && (kind !== "built-in" || caller !== HOST));
    if (kind === "built-in" && callers.length === 0) continue;
    const node = nodes.get(path) ?? { path, kind, callers: new Set(), rate: 0, handled: 0 };
    for (const caller of callers) node.callers.add(caller);
    node.rate += history.latest.rate || 0;
    node.handled += info.handled;
    node.isTroubled ||= state === "backoff" || history.latest.failures > 0;
    nodes.set(path, node);
  }
  // Such as the view, which sends input to services that may never have sent to it.
  const senders = new Set([...nodes.values()].flatMap(({ callers }) => [...callers]));
  for (const { info } of census.services) {
    if (senders.has(info.path) && !nodes.has(info.path)) nodes.set(info.path, { ...info, callers: new Set() });
  }
  if (!senders.has(HOST)) nodes.delete(HOST);
  return nodes;
}

/** The matches and their neighbours. Past the limit, the busiest matches win, each with its callers. */
function choose(graph, filter) {
  const busiest = [...graph.values()].sort((a, b) => b.handled - a.handled);
  const isMatch = (path) => path.toLowerCase().includes(filter);
  const wanted = new Set([
    ...busiest.flatMap(({ path, callers }) => (isMatch(path) ? [path, ...callers] : [])),
    ...busiest.flatMap(({ path, callers }) => ([...callers].some(isMatch) ? [path] : [])),
  ]);
  const present = [...wanted].filter((path) => graph.has(path));
  const shown = present.slice(0, MAX_NODES).sort();
  const nodes = shown.map((path) => graph.get(path));
  const edges = nodes.flatMap(({ path, callers }) =>
    shown.filter((each) => callers.has(each)).map((from) => [from, path]),
  );
  return { nodes, edges, all: present.length };
}

function picture(nodes, edges) {
  const { width, height, boxes, ways } = arrange(
    nodes.map(({ path }) => path),
    edges,
  );
  const tip = { id: "tip", viewBox: "0 0 8 8", refX: 7, refY: 4, markerWidth: 6, markerHeight: 6, orient: "auto" };
  const arrow = ([from, to], index) =>
    element("path.edge", { d: ways[index], "marker-end": "url(#tip)" }, element("title", {}, `${from} → ${to}`));
  return element(
    "svg",
    {
      width,
      class: width <= MAX_SHRUNK_WIDTH && "fitted",
      viewBox: `0 0 ${width} ${height}`,
      role: "group",
      "aria-label": "Services and their callers",
    },
    element("defs", {}, element("marker", tip, element("path", { d: "M0,0L8,4L0,8Z" }))),
    element("g", {}, edges.map(arrow)),
    nodes.map((node) => box(node, boxes.get(node.path))),
  );
}

function box({ path, kind, rate, isTroubled }, { x, y }) {
  const onclick = () => {
    location.hash = address("service", { path });
  };
  const isOwn = kind !== "built-in" && path !== HOST;
  return element(
    "g.node",
    {
      transform: `translate(${x},${y})`,
      class: isTroubled ? "bad" : !isOwn && "plain",
      onclick: path === HOST ? null : onclick,
    },
    element("title", {}, path),
    element("rect", { width: NODE.width, height: NODE.height, rx: 8 }),
    element(
      "text.path",
      { x: 14, y: 22 },
      path.length > NODE.characters ? `…${path.slice(1 - NODE.characters)}` : path,
    ),
    element("text.note", { x: 14, y: 40 }, kind),
    element("text.note", { x: NODE.width - 14, y: 40, "text-anchor": "end" }, isOwn && format.rate(rate)),
  );
}

import { census } from "../census.js";
import { element, render } from "../dom.js";
import * as format from "../format.js";
import { address, card, empty, pager, remember, search } from "../parts.js";
import { arrange } from "./graph-layout.js";

const MAX_NODES = 60;
const NODE = { width: 196, height: 52, characters: 22 };
const STEP = { x: 276, y: 76 };
const MARGIN = 32;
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
    render(canvas, element("div.scroller.graph", {}, picture(nodes, edges)), pager(note, false, false));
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
  const linked = new Set(edges.flat());
  const columns = arrange([...linked].sort(), edges);
  const rows = Math.max(0, ...columns.map(({ length }) => length));
  const places = new Map();
  const place = (path, column, row) => places.set(path, { x: MARGIN + column * STEP.x, y: MARGIN + row * STEP.y });
  for (const [column, paths] of columns.entries()) {
    for (const [row, path] of paths.entries()) place(path, column, row + (rows - paths.length) / 2);
  }
  // Those that have talked to nobody go in a grid below.
  const across = Math.max(columns.length, 4);
  for (const [index, { path }] of nodes.filter((node) => !linked.has(node.path)).entries()) {
    place(path, index % across, rows + (rows > 0 ? 0.4 : 0) + Math.floor(index / across));
  }
  const width = Math.max(...[...places.values()].map(({ x }) => x)) + NODE.width + MARGIN;
  const height = Math.max(...[...places.values()].map(({ y }) => y)) + NODE.height + MARGIN;
  const tip = { id: "tip", viewBox: "0 0 8 8", refX: 7, refY: 4, markerWidth: 6, markerHeight: 6, orient: "auto" };
  return element(
    "svg",
    { width, height, role: "group", "aria-label": "Services and their callers" },
    element("defs", {}, element("marker", tip, element("path", { d: "M0,0L8,4L0,8Z" }))),
    element(
      "g",
      {},
      edges.map(([from, to]) => arrow(places.get(from), places.get(to), `${from} → ${to}`)),
    ),
    nodes.map((node) => box(node, places.get(node.path))),
  );
}

function arrow(from, to, label) {
  const isForward = to.x > from.x;
  const middle = NODE.height / 2 + (isForward ? 0 : 12);
  const [x1, x2] = isForward ? [from.x + NODE.width, to.x] : [from.x, to.x + NODE.width];
  const [y1, y2] = [from.y + middle, to.y + middle];
  const reach = isForward ? 44 : -44;
  // One that skips a column keeps to the gap between two rows, so as not to pass behind a box.
  const lane = Math.floor((y1 - MARGIN) / STEP.y + (y2 > y1 ? 1 : 0)) * STEP.y + MARGIN - (STEP.y - NODE.height) / 2;
  const gap = (STEP.x - NODE.width) * Math.sign(reach);
  const curve = (fromX, fromY, toX, toY) => `C${fromX + reach},${fromY} ${toX - reach},${toY} ${toX},${toY}`;
  const way =
    Math.abs(to.x - from.x) > STEP.x
      ? `${curve(x1, y1, x1 + gap, lane)}H${x2 - gap}${curve(x2 - gap, lane, x2, y2)}`
      : curve(x1, y1, x2, y2);
  return element("path.edge", { d: `M${x1},${y1}${way}`, "marker-end": "url(#tip)" }, element("title", {}, label));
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

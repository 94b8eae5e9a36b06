import { Graph, layout } from "/libraries/dagre.js";

export const NODE = { width: 188, height: 52, characters: 21 };
const MARGIN = 28;
const GAP = 20;
const MIN_GRID_COLUMNS = 5;

let last = {};

/** Where each box goes, and each edge's SVG path. It is worked out again only when the graph has changed. */
export function arrange(paths, edges) {
  const key = JSON.stringify([paths, edges]);
  if (last.key !== key) last = { key, ...arrangeAfresh(paths, edges) };
  return last;
}

function arrangeAfresh(paths, edges) {
  const linked = new Set(edges.flat());
  const graph = new Graph().setGraph({ rankdir: "LR", nodesep: GAP, ranksep: 64, marginx: MARGIN, marginy: MARGIN });
  for (const path of linked) graph.setNode(path, { width: NODE.width, height: NODE.height });
  for (const [from, to] of edges) graph.setEdge(from, to, {});
  if (linked.size > 0) layout(graph);
  const corner = ({ x, y }) => ({ x: x - NODE.width / 2, y: y - NODE.height / 2 });
  const boxes = new Map([...linked].map((path) => [path, corner(graph.node(path))]));

  // Those that have talked to nobody go in a grid below.
  const { width = 0, height = MARGIN } = graph.graph();
  const across = Math.max(MIN_GRID_COLUMNS, Math.floor(width / (NODE.width + GAP)));
  for (const [index, path] of paths.filter((each) => !linked.has(each)).entries()) {
    const [column, row] = [index % across, Math.floor(index / across)];
    boxes.set(path, { x: MARGIN + column * (NODE.width + GAP), y: height + row * (NODE.height + GAP) });
  }
  return {
    boxes,
    ways: edges.map(([from, to]) => way(boxes.get(from), boxes.get(to), graph.edge(from, to).points)),
    width: Math.max(width, ...[...boxes.values()].map(({ x }) => x + NODE.width + MARGIN)),
    height: Math.max(height, ...[...boxes.values()].map(({ y }) => y + NODE.height + MARGIN)),
  };
}

/** Level while it passes a column of boxes, and curved between columns. One that runs backward sits lower. */
function way(from, to, points) {
  const direction = Math.sign(to.x - from.x);
  const [half, middle] = [NODE.width / 2, NODE.height / 2 + (direction > 0 ? 0 : 12)];
  // Dagre gives a point for each gap between columns and for each column passed, in turn.
  const passed = points.slice(1, -1).filter((_, index) => index % 2 === 1);
  let [x, y] = [from.x + half + direction * half, from.y + middle];
  let path = `M${x},${y}`;
  for (const stop of [...passed, { x: to.x + half, y: to.y + middle, isEnd: true }]) {
    const near = stop.x - direction * half;
    path += `C${(x + near) / 2},${y} ${(x + near) / 2},${stop.y} ${near},${stop.y}`;
    [x, y] = [stop.x + direction * half, stop.y];
    if (!stop.isEnd) path += `H${x}`;
  }
  return path;
}

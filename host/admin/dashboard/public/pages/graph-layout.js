/**
 * Puts each node in a column to the right of its callers, and near them in height. An edge that
 * closes a cycle takes no part. Returns the columns, each from top to bottom.
 */
export function arrange(paths, edges) {
  const callersOf = (path) => edges.filter(([, to]) => to === path).map(([from]) => from);
  const depths = new Map();
  const columns = [];
  for (const path of inOrderOfCalls(paths, edges)) {
    const depth = 1 + Math.max(-1, ...callersOf(path).map((caller) => depths.get(caller) ?? -1));
    depths.set(path, depth);
    columns[depth] ??= [];
    columns[depth].push(path);
  }
  const heights = new Map();
  for (const column of columns) {
    const pulls = new Map(
      column.map((path) => [path, mean(callersOf(path).flatMap((each) => heights.get(each) ?? []))]),
    );
    column.sort((a, b) => pulls.get(a) - pulls.get(b) || (a < b ? -1 : 1));
    for (const [row, path] of column.entries()) heights.set(path, row - column.length / 2);
  }
  return columns;
}

/** Callers before those they call. The walk starts where nobody calls, so a cycle is cut where it comes back. */
function inOrderOfCalls(paths, edges) {
  const seen = new Set();
  const order = [];
  const walk = (path) => {
    if (seen.has(path)) return;
    seen.add(path);
    for (const [from, to] of edges) if (from === path) walk(to);
    order.unshift(path);
  };
  const called = new Set(edges.map(([, to]) => to));
  for (const path of [...paths.filter((each) => !called.has(each)), ...paths]) walk(path);
  return order;
}

function mean(numbers) {
  return numbers.reduce((sum, each) => sum + each / numbers.length, 0);
}

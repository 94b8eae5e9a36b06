import type { Page } from "../store.js";

/** A page of the first `count` rows. Select one more than that, to learn whether it is the last. */
export function pageOf<Row, Item>(
  rows: readonly Row[],
  count: number,
  cursorOf: (row: Row) => string,
  toItem: (row: Row) => Item,
): Page<Item> {
  const items = rows.slice(0, count).map(toItem);
  return rows.length > count ? { items, next: cursorOf(rows[count - 1]) } : { items };
}

import { census } from "../census.js";
import { charts, plot } from "../charts.js";
import { element, render } from "../dom.js";
import * as format from "../format.js";
import { badge, button, card, empty, pager, remember, search, serviceLink, table } from "../parts.js";
import { strays } from "./strays.js";

const PAGE_ROWS = 50;

const text = (title, key, cell = ({ info }) => info[key]) => ({ key, title, value: ({ info }) => info[key], cell });
const number = (title, key, spell, value = ({ history }) => history.latest[key]) => ({
  key,
  title,
  style: "number",
  value: (service) => -(value(service) || 0),
  cell: (service) => spell(value(service)),
});

/** `value` sorts upward, so a number's is negated to put the largest first. */
const COLUMNS = [
  text("Path", "path", ({ info }) => serviceLink(info)),
  text("Host", "host"),
  text("Kind", "kind"),
  text("State", "state", ({ info }) => badge(info.state)),
  { title: "Traffic", cell: ({ history }) => plot(history.series("rate"), "spark") },
  number("Rate", "rate", format.rate),
  number("Latency", "latency", format.duration),
  number("CPU", "cpu", format.percent),
  number("Memory", "memory", format.bytes, ({ info }) => info.memoryBytes || Number.NaN),
  number("Pending", "pending", format.count, ({ info }) => info.pending),
  number("Failed", "failed", format.count, ({ info }) => info.failed),
  number("Restarts", "restarts", format.count),
];

export function show(root, query, signal) {
  const view = { filter: query.filter ?? "", sort: query.sort ?? "path", reversed: false, builtIns: false, page: 0 };
  const change = (changes) => {
    Object.assign(view, { page: 0 }, changes);
    remember("services", { filter: view.filter, sort: view.sort === "path" ? "" : view.sort });
    draw();
  };
  const [top, list] = [element("div"), element("div")];
  const builtIns = element("input", { type: "checkbox", onchange: () => change({ builtIns: builtIns.checked }) });
  const filter = search("Filter by path, kind or state", view.filter, () => change({ filter: filter.value }));
  root.append(top, strays(signal), card("Services", [element("label.check", {}, builtIns, "Built-ins"), filter], list));

  function draw() {
    render(top, charts(census.total));
    const matching = choose(view);
    view.page = Math.max(0, Math.min(view.page, Math.ceil(matching.length / PAGE_ROWS) - 1));
    const first = view.page * PAGE_ROWS;
    const rows = matching.slice(first, first + PAGE_ROWS);
    if (rows.length === 0) return render(list, empty(view.filter ? "No service matches." : noServices()));
    const all = format.plural(matching.length, "service");
    render(
      list,
      table(columns(view, change), rows),
      pager(
        rows.length === matching.length
          ? all
          : `${format.count(first + 1)}–${format.count(first + rows.length)} of ${all}`,
        view.page > 0 && (() => change({ page: view.page - 1 })),
        first + PAGE_ROWS < matching.length && (() => change({ page: view.page + 1 })),
      ),
    );
  }
  census.watch(signal, draw);
}

function choose({ filter, sort, reversed, builtIns }) {
  const words = filter.toLowerCase().split(/\s+/);
  const { value } = COLUMNS.find(({ key }) => key === sort) ?? COLUMNS[0];
  const matches = ({ info: { path, kind, state, host = "" } }) => {
    const description = `${path} ${kind} ${state} ${host}`.toLowerCase();
    return (builtIns || kind !== "built-in") && words.every((word) => description.includes(word));
  };
  const compare = (a, b) => (a < b ? -1 : Number(a > b)) * (reversed ? -1 : 1);
  return census.services.filter(matches).sort((a, b) => compare(value(a), value(b)));
}

function columns(view, change) {
  const isCluster = census.services.some(({ info }) => info.host !== undefined);
  return COLUMNS.filter(({ key }) => key !== "host" || isCluster).map((column) => {
    const { key, title, style } = column;
    if (!key) return column;
    const isSorted = key === view.sort;
    return {
      ...column,
      title: button(title, () => change({ sort: key, reversed: isSorted && !view.reversed })),
      sort: isSorted && ((style === "number") === view.reversed ? "ascending" : "descending"),
    };
  });
}

function noServices() {
  return ["Nothing is running yet. Try ", element("code", {}, "ringfence spawn greeter.ts --listen /greeter")];
}

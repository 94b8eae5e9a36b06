import { read, tell } from "../api.js";
import { census } from "../census.js";
import { element, render } from "../dom.js";
import * as format from "../format.js";
import { action, badge, button, card, empty, heading, pager, search, serviceLink, table } from "../parts.js";
import { openForm } from "./http-form.js";
import { CHANNEL, CONNECTION } from "./http-specs.js";

const MAX_ROWS = 50;

const path = (text) => element("span.path", { title: text }, text);

const CHANNEL_COLUMNS = [
  { title: "Route", cell: ({ details }) => path(details.route) },
  { title: "Calls", cell: ({ details }) => serviceLink({ path: details.echo }) },
  { title: "Format", cell: ({ details }) => details.format },
  {
    title: "Security",
    cell: ({ details: { security } }) =>
      security.length > 0 ? badge([...new Set(security.map(({ type }) => type))].join(", "), "good") : badge("open"),
  },
  { title: "Path", cell: serviceLink },
];

const CONNECTION_COLUMNS = [
  { title: "Path", cell: serviceLink },
  { title: "Origin", cell: ({ details }) => path(details.origin) },
  { title: "Params", cell: ({ details }) => format.spell(details.params) },
  { title: "Timeout", style: "number", cell: ({ details }) => format.duration(details.timeoutMs) },
  { title: "Calls", style: "number", cell: ({ handled }) => format.count(handled) },
  { title: "Failed", style: "number", cell: ({ failed }) => format.count(failed) },
];

export function show(root, _query, signal) {
  const [errors, channels, connections, served] = ["div", "div", "div", "span.muted"].map((name) => element(name));
  const filter = search("Filter by path, route or origin", "", draw);
  const open = (sort, service) => openForm(root, sort, service, () => census.refresh());
  const add = (sort) => button(`New ${sort.noun}`, () => open(sort), { class: "primary" });
  root.append(
    heading("HTTP", filter),
    errors,
    card("Channels", [served, add(CHANNEL)], channels),
    card("Connections", add(CONNECTION), connections),
  );
  /** Only what was spawned from here or the CLI has a spec that the host can change. */
  let editable = new Set();

  function tools(sort, service) {
    const { path, host, parent } = service;
    const isSaved = editable.has(path);
    const remove = () => tell("/services/wasm", "stop", { path, host }).then(() => census.refresh());
    const warning = isSaved ? "" : " It returns when whatever made it starts again.";
    return element(
      "div.tools",
      {},
      isSaved
        ? button("Edit", () => open(sort, service))
        : element("span.muted", {}, parent ? `made by ${parent}` : "from a manifest"),
      action("Delete", errors, remove, `Delete the ${sort.noun} ${path}?${warning}`),
    );
  }

  function list(sort, columns) {
    const word = filter.value.trim().toLowerCase();
    const matches = ({ kind, path, details }) =>
      kind === sort.kind &&
      `${path} ${details.route ?? details.origin} ${details.echo ?? ""}`.toLowerCase().includes(word);
    const all = census.services.map(({ info }) => info).filter(matches);
    if (all.length === 0) return empty(word ? `No ${sort.noun} matches.` : sort.none);
    return [
      table([...columns, { title: "", cell: (service) => tools(sort, service) }], all.slice(0, MAX_ROWS)),
      all.length > MAX_ROWS &&
        pager(`${MAX_ROWS} of ${format.plural(all.length, sort.noun)}. Filter to see others.`, false, false),
    ];
  }

  function draw() {
    render(channels, list(CHANNEL, CHANNEL_COLUMNS));
    render(connections, list(CONNECTION, CONNECTION_COLUMNS));
  }

  census.watch(signal, async () => {
    // If the host has gone the header says so, and the last listing stays.
    const [saved, host] = await Promise.all([read("spawned"), read("host")]).catch(() => []);
    if (!saved) return;
    editable = new Set(saved.filter(({ error }) => !error).map(({ path }) => path));
    render(served, host.url && `Served at ${host.url}`);
    draw();
  });
}

import { tell } from "../api.js";
import { census } from "../census.js";
import { charts } from "../charts.js";
import { element, render } from "../dom.js";
import * as format from "../format.js";
import { action, address, badge, card, empty, heading, link, problem, serviceLink } from "../parts.js";

const MAX_COMMANDS = 200;

export function show(root, { path = "", host }, signal) {
  const [top, errors, body] = [element("div"), element("div"), element("div.page")];
  root.append(top, errors, body);
  census.watch(signal, () => {
    const service = census.services.find(({ info }) => info.path === path && (!host || info.host === host));
    if (!service) {
      render(top, heading(path, element("a.button", { href: address("logs", { service: path }) }, "Logs")));
      return render(body, empty("No service is mounted here. ", link("services", {}, "All services")));
    }
    const { info, history } = service;
    render(top, heading([element("span.path", {}, path), badge(info.state)], tools(info, errors)));
    render(
      body,
      charts(history),
      info.lastError && card("Last error", null, problem(info.lastError)),
      element(
        "div.columns",
        {},
        card("Service", null, facts(about(info))),
        card("Wiring", null, facts(wiring(info))),
        card("Limits", null, facts(limits(info))),
      ),
    );
  });
}

function tools({ path, host, kind }, errors) {
  const go = (label, page, query) => element("a.button", { href: address(page, query) }, label);
  const stop = async () => {
    await tell("/services/wasm", "stop", { path, host });
    location.hash = address("services");
  };
  return [
    go("Call", "call", { target: path }),
    go("Logs", "logs", { service: path }),
    go("Graph", "graph", { filter: path }),
    (kind === "wasm" || kind === "script") &&
      action("Reload", errors, () => tell("/services/wasm", "reload", { path, host })),
    kind !== "built-in" && action("Stop", errors, stop, `Stop ${path}, and all that it spawned?`),
  ];
}

function about(info) {
  const details = Object.entries(info.details).filter(([, value]) => value !== null && value?.length !== 0);
  return [
    ["Kind", info.kind],
    ["App", info.app],
    ["Host", info.host],
    ["Runs on", info.workers.map((worker) => (worker === 0 ? "main thread" : `worker ${worker}`)).join(", ")],
    ["Instances", info.instances > 0 && format.count(info.instances)],
    ["Handled", `${format.count(info.handled)}, of which ${format.count(info.failed)} failed`],
    ["Pending", format.count(info.pending)],
    ...details.map(([name, value]) => [name[0].toUpperCase() + name.slice(1), format.spell(value)]),
  ];
}

function wiring({ path, commands, contacts, callers, listening, parent }) {
  const list = (items, make) => element("div.chips", {}, items.length > 0 ? items.map(make) : "none");
  const code = (text) => element("code", {}, text);
  return [
    [
      "Commands",
      list(commands.slice(0, MAX_COMMANDS), (command) => link("call", { target: path, command }, code(command))),
    ],
    ["Contacts", list(contacts, code)],
    [
      "Callers",
      list(callers, (caller) => (caller === "/host" ? code(caller) : link("service", { path: caller }, code(caller)))),
    ],
    ["Listens on", listening.length > 0 && list(listening, code)],
    ["Parent", parent && serviceLink({ path: parent })],
  ];
}

function limits(info) {
  return Object.entries(info.limits).map(([name, value]) => [
    name,
    value.toLocaleString("en", { maximumFractionDigits: 4 }),
  ]);
}

function facts(pairs) {
  const given = pairs.filter(([, value]) => value);
  return element(
    "dl",
    {},
    given.map(([name, value]) => [element("dt", {}, name), element("dd", {}, value)]),
  );
}

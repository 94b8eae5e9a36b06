import { fileURLToPath } from "node:url";

export const ACTOR = fileURLToPath(new URL("../guests/actor.ts", import.meta.url));

/** Spawns `guests/actor.ts` at `listen`. A `config` that is a string is a script for its `onStart`. */
export function spawnActor(host, listen, spec = {}) {
  return host.spawn({ module: ACTOR, listen, ...spec });
}

/** The text of a reply. */
export async function ask(host, target, command, body, options) {
  return (await host.invoke(target, command, body, options)).text();
}

/** Has the actor at `path` do a script, and returns how its last step went: a body, "ok", or "!code: message". */
export function perform(host, path, script) {
  return ask(host, path, "do", script);
}

/** Has the actor at `path` spawn another from `spec`. */
export function spawnChild(host, path, spec) {
  return ask(host, path, "invoke", `/services/wasm spawn ${JSON.stringify({ module: "actor.ts", ...spec })}`);
}

export async function paths(host) {
  return (await host.invoke("/services/wasm", "list")).json().map(({ path }) => path);
}

/** A listener that holds each message until `open` is called. `arrived` counts those that came. */
export function latch(host, path, options) {
  const gate = { arrived: 0 };
  const opened = new Promise((resolve) => {
    gate.open = resolve;
  });
  const hold = (message) => {
    gate.arrived++;
    return opened.then(() => message.bytes());
  };
  host.listen(path, hold, options);
  return gate;
}

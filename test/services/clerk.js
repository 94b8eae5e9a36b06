import { fileURLToPath } from "node:url";

const MODULE = fileURLToPath(new URL("./guests/clerk.ts", import.meta.url));

/** Spawns guests/clerk.ts, and returns `clerkAt` for it. */
export async function spawnClerk(host, listen, spec = {}) {
  await host.spawn({ module: MODULE, listen, contacts: ["/services/kv", "/witness"], ...spec });
  return clerkAt(host, listen);
}

/** A function that sends the clerk a command, and resolves to the reply's text. */
export function clerkAt(host, path) {
  return async (command, body, headers) => (await host.invoke(path, command, body, { headers })).text();
}

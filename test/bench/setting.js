import { fileURLToPath } from "node:url";
import { createHost } from "../../dist/index.js";

export const ECHO = fileURLToPath(new URL("guests/echo.ts", import.meta.url));

/** A host with `guests/echo.ts` at each path of `specs`, in that order. Every guard is on. */
export async function echoHost(workers, specs = { "/echo": {} }) {
  const host = await createHost({ workers, log: false, drainMs: 0 });
  for (const [listen, spec] of Object.entries(specs)) await host.spawn({ module: ECHO, listen, ...spec });
  return host;
}

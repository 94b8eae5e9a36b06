import { fileURLToPath } from "node:url";
import { RingfenceError } from "ringfence";
import { gather, startHost } from "../support/host.js";

export const CALLER = fileURLToPath(new URL("guests/patterns-caller.ts", import.meta.url));

/**
 * A host with targets under /to, and a guest at /caller whose `ask` takes an order. The guest
 * reports the outcomes that it gets to `reports`. /to/held answers once `release` is called.
 */
export async function setUp(spec = {}, options = {}) {
  const host = await startHost({ drainMs: 0, ...options });
  const seen = [];
  let release;
  const released = new Promise((resolve) => {
    release = resolve;
  });
  host.listen("/to/echo", (message) => {
    seen.push(message);
    return message.bytes();
  });
  host.listen("/to/bare", () => {});
  host.listen("/to/failing", (message) => {
    seen.push(message);
    throw new Error('no "stock"');
  });
  host.listen("/to/picky", (message) => {
    seen.push(message);
    throw new RingfenceError("invalid", "not like that");
  });
  // Room for every call that an app may have under way, however far this thread falls behind.
  host.listen("/to/held", () => released.then(() => "late"), { concurrency: 5000, limits: { mailbox: 5000 } });
  const reports = gather(host, "/report");
  await host.spawn({ module: CALLER, listen: "/caller", contacts: ["/to/**", "/report"], ...spec });
  const ask = async (command, order) => (await host.invoke("/caller", command, order)).text();
  return { host, seen, reports, release, ask };
}

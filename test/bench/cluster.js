// A 64-byte invoke of a service in another process, beside a bare NATS request to a subscriber in
// another process, through the same server.

import { fork } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { connect } from "@nats-io/transport-node";
import { createHost } from "../../dist/index.js";
import { startNats } from "../cluster/nats.js";
import { BODY, interleave, rate, report } from "./measure.js";

const SECRET_KEY = Buffer.alloc(32, 1).toString("base64");
const ECHO = fileURLToPath(new URL("http/echo.ts", import.meta.url));

const hostAt = (url, data) => createHost({ nats: url, secretKey: SECRET_KEY, workers: 1, data, log: false });
// Without this the client takes a stack trace for each request, which would flatter us.
const clientAt = (url) => connect({ servers: url, noAsyncTraces: true });

async function serve(url, data) {
  const [host, nats] = [await hostAt(url, data), await clientAt(url)];
  nats.subscribe("echo", { callback: (_error, message) => message.respond(message.data) });
  host.listen("/listener", (message) => message.bytes());
  await Promise.all([host.spawn({ module: ECHO, listen: "/guest" }), nats.flush()]);
  process.send("up");
  await once(process, "disconnect");
  await Promise.all([host.close(), nats.close()]);
}

async function measure() {
  const folder = mkdtempSync(join(tmpdir(), "ringfence-bench-"));
  const server = await startNats();
  const child = fork(fileURLToPath(import.meta.url), [server.url, join(folder, "far")]);
  const ended = once(child, "exit");
  try {
    await Promise.race([once(child, "message"), ended.then(() => Promise.reject(new Error("the far host ended")))]);
    const [host, nats] = [await hostAt(server.url, join(folder, "near")), await clientAt(server.url)];
    // One at a time goes last: its own round of warming up makes too few calls for V8 to optimize either side.
    for (const inFlight of [64, 1]) {
      const { bare, ...ours } = await interleave({
        bare: () => rate(() => nats.request("echo", BODY, { timeout: 30_000 }), inFlight),
        guest: () => rate(() => host.invoke("/guest", "POST", BODY), inFlight),
        listener: () => rate(() => host.invoke("/listener", "POST", BODY), inFlight),
      });
      for (const [target, samples] of Object.entries(ours)) {
        const work = `invoke of a ${target} on another host, ${inFlight} in flight`;
        report({ work, unit: "calls/s", ours: samples, peer: "bare NATS request", theirs: bare, atLeast: 0.7 });
      }
    }
    await Promise.all([host.close(), nats.close()]);
  } finally {
    if (child.connected) child.disconnect();
    await ended;
    await server.close();
    rmSync(folder, { recursive: true, force: true });
  }
}

await (process.argv.length > 2 ? serve(...process.argv.slice(2)) : measure());

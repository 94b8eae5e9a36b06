// From one guest to another.

import assert from "node:assert/strict";
import { BODY, interleave, rate, report, SCALE } from "./measure.js";
import { extismInThread } from "./peers/extism.js";
import { portPair } from "./peers/port-pair.js";
import { echoHost } from "./setting.js";

const COUNT = Math.ceil(200_000 * SCALE);
const specs = { "/caller": { contacts: ["/callee"], limits: { cpuMs: 30_000 } }, "/callee": {} };

const [together, apart] = [await echoHost(1, specs), await echoHost(2, specs)];
const seats = (await apart.invoke("/services/wasm", "list")).json().map(({ workers }) => workers[0]);
assert.notEqual(seats[0], seats[1]);
const extism = await extismInThread();
const ports = portPair();

async function perSecond(work) {
  const start = performance.now();
  await work();
  return (COUNT * 1000) / (performance.now() - start);
}

let sent = 0;
const samples = await interleave({
  invokes: () =>
    perSecond(async () => assert.equal((await together.invoke("/caller", "invokes", COUNT)).json(), COUNT)),
  extism: () => rate(() => extism.call("echo", BODY), 1).finally(() => extism.reset()),
  events: () =>
    perSecond(async () => {
      sent += COUNT;
      assert.equal((await apart.invoke("/caller", "events", COUNT)).json(), sent);
    }),
  ports: () => perSecond(() => ports.send(COUNT)),
});

report({
  work: "guest invokes guest, one worker",
  unit: "calls/s",
  ours: samples.invokes,
  peer: "Extism in-thread",
  theirs: samples.extism,
  atLeast: 2,
});
report({
  work: "guest to guest events, across workers",
  unit: "events/s",
  ours: samples.events,
  peer: "MessagePort",
  theirs: samples.ports,
  atLeast: 5,
});

await Promise.all([together.close(), apart.close(), extism.close(), ports.close()]);

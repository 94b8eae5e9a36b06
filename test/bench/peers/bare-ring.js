// The floor: two rings and two threads that spin, with no routing, guest or promise.

import { isMainThread, Worker, workerData } from "node:worker_threads";
import { Bell } from "../../../dist/ring/bell.js";
import { createRing } from "../../../dist/ring/layout.js";
import { EMPTY, RingReader } from "../../../dist/ring/reader.js";
import { RingWriter } from "../../../dist/ring/writer.js";

const RECORD_BYTES = 72;
const IDLE_SPINS = 1_000_000;

/** Sends back each record that has arrived, and returns how many there were. */
function bounce(reader, writer) {
  if (!reader.refresh()) return 0;
  let count = 0;
  for (let from = reader.next(); from !== EMPTY; from = reader.next(), count++) {
    const to = writer.claim(RECORD_BYTES);
    for (let at = 8; at < RECORD_BYTES; at += 4) writer.view.setInt32(to + at, reader.view.getInt32(from + at));
  }
  reader.release();
  writer.publish();
  return count;
}

export function bareRing() {
  const [there, back, bell] = [createRing(1 << 18), createRing(1 << 18), new Bell()];
  const worker = new Worker(new URL(import.meta.url), { workerData: { there, back, bell: bell.memory } });
  const [writer, reader] = [new RingWriter(there), new RingReader(back)];
  const rate = (inFlight, ms) => {
    for (let sent = 0; sent < inFlight; sent++) writer.claim(RECORD_BYTES);
    writer.publish();
    const start = performance.now();
    let trips = 0;
    while (performance.now() - start < ms) {
      bell.ring();
      for (let spin = 0; spin < 1000; spin++) trips += bounce(reader, writer);
    }
    const result = (trips * 1000) / (performance.now() - start);
    for (let left = inFlight; left > 0; bell.ring()) if (reader.refresh()) while (reader.next() !== EMPTY) left--;
    reader.release();
    return result;
  };
  return { rate, close: () => worker.terminate() };
}

if (!isMainThread) {
  const [reader, writer, bell] = [
    new RingReader(workerData.there),
    new RingWriter(workerData.back),
    new Bell(workerData.bell),
  ];
  for (;;) {
    for (let idle = 0; idle < IDLE_SPINS; idle++) if (bounce(reader, writer) > 0) idle = 0;
    bell.arm();
    if (!reader.refresh()) bell.wait(1000);
    bell.disarm();
  }
}

import assert from "node:assert/strict";
import { workerData } from "node:worker_threads";
import { Bell } from "#host/ring/bell.js";
import { Link } from "#host/ring/link.js";
import { EMPTY, RingReader } from "#host/ring/reader.js";
import { FULL, RingWriter } from "#host/ring/writer.js";
import { Random } from "../fuzz/settings.js";
import { randomBytes, randomItem, sendItem, sinkOf } from "./traffic.js";

// One thread of test/ring/threads.test.js. It throws if what arrives is not what the seed says.

/** Far longer than any wake-up takes, so a sleep that lasts this long has lost one. */
const LOST_MS = 60_000;

function sleepUnless(bell, hasWork) {
  bell.arm();
  if (!hasWork()) assert.ok(bell.wait(LOST_MS), "a wake-up was lost");
  bell.disarm();
}

const ROLES = {
  writer({ ring, seed, count, own, other }) {
    const [writer, random, batches] = [new RingWriter(ring), new Random(seed), new Random(~seed)];
    for (let sent = 0; sent < count; sent++) {
      const content = randomBytes(random, random.below(writer.capacity / 2 - 3));
      let at = writer.claim(4 + content.length);
      for (; at === FULL; at = writer.claim(4 + content.length)) {
        if (writer.publish()) other.ring();
        sleepUnless(own, () => {
          writer.askForRoom();
          return writer.hasNewRoom;
        });
      }
      writer.bytes.set(content, at + 4);
      if ((batches.oneIn(3) || sent === count - 1) && writer.publish()) other.ring();
    }
  },

  reader({ ring, seed, count, own, other }) {
    const [reader, random] = [new RingReader(ring), new Random(seed)];
    for (let received = 0; received < count; ) {
      if (!reader.refresh()) sleepUnless(own, () => reader.refresh());
      for (let at = reader.next(); at !== EMPTY; at = reader.next(), received++) {
        const content = reader.bytes.slice(at + 4, at + reader.view.getInt32(at, true));
        assert.deepEqual(content, randomBytes(random, random.below(reader.capacity / 2 - 3)));
      }
      if (reader.release()) other.ring();
    }
  },

  /** Sends in bursts that overfill the ring, while the far end does the same. */
  link({ end, seed, otherSeed, count, own }) {
    const [outgoing, incoming, bursts] = [new Random(seed), new Random(otherSeed), new Random(~seed)];
    let [sent, received, longestBacklog] = [0, 0, 0];
    const receive = (item) => {
      assert.deepEqual(item, randomItem(incoming));
      received++;
    };
    const link = new Link(end, sinkOf(receive), bursts.oneIn(2));
    for (;;) {
      if (link.refresh()) link.read();
      for (let burst = bursts.below(600); burst > 0 && sent < count; burst--, sent++) {
        sendItem(link, randomItem(outgoing), bursts.oneIn(2));
      }
      longestBacklog = Math.max(longestBacklog, link.backlogLength);
      link.flush();
      if (sent < count) continue;
      if (received === count && link.backlogLength === 0) break;
      sleepUnless(own, () => link.hasWork);
    }
    assert.ok(longestBacklog > 0, "the ring never filled");
  },
};

const { role, own, other } = workerData;
ROLES[role]({ ...workerData, own: new Bell(own), other: other && new Bell(other) });

import assert from "node:assert/strict";
import { expect, test } from "vitest";
import { ERROR_CODES } from "#host/protocol/errors.js";
import { Bell } from "#host/ring/bell.js";
import { createRing, DATA_START, TAIL_INDEX } from "#host/ring/layout.js";
import { createLinkEnds, Link } from "#host/ring/link.js";
import { randomItem, sendItem, sinkOf } from "../ring/traffic.js";
import { Random, seeds, TIMEOUT_MS } from "./settings.js";

const CAPACITY = 256 * 1024;

function withLink(position, use) {
  const [nearEnd, farEnd] = createLinkEnds({ thread: 0, bell: new Bell() }, { thread: 1, bell: new Bell() });
  const ring = createRing(CAPACITY, position);
  const received = [];
  const sink = sinkOf((item) => received.push(item));
  const near = new Link({ ...nearEnd, outbound: ring }, sink, false);
  const far = new Link({ ...farEnd, inbound: ring }, sink, false);
  try {
    use({ near, far, ring, received });
  } finally {
    near.close();
  }
}

test("random records arrive as they were sent, from any position", { timeout: TIMEOUT_MS }, () => {
  for (const seed of seeds(40)) {
    const random = new Random(seed);
    withLink(random.pick([2 ** 31, 0]) - 8 * random.below(CAPACITY / 8), ({ near, far, received }) => {
      const items = (source) => Array.from({ length: 300 }, () => randomItem(source));
      for (const item of items(new Random(~seed))) {
        sendItem(near, item);
        if (random.oneIn(20)) near.flush();
        if (random.oneIn(100) && far.refresh()) far.read();
      }
      for (near.flush(); far.refresh(); near.flush()) far.read();
      assert.deepEqual(received, items(new Random(~seed)), `seed ${seed}`);
    });
  }
});

test("a damaged ring gives whole records or a RangeError, and never hangs", { timeout: TIMEOUT_MS }, () => {
  const outcomes = new Set();
  for (const seed of seeds(1500)) {
    const random = new Random(seed);
    withLink(0, ({ near, far, ring, received }) => {
      for (let count = 0; count < 3; count++) sendItem(near, randomItem(random));
      near.flush();
      const used = new Uint8Array(ring, DATA_START, Math.min(new Int32Array(ring)[TAIL_INDEX], 400));
      for (let count = 1 + random.below(4); count > 0; count--) used[random.below(used.length)] = random.u32();
      try {
        far.refresh();
        far.read();
        outcomes.add("read");
      } catch (error) {
        expect(error, `seed ${seed}`).toBeInstanceOf(RangeError);
        outcomes.add("refused");
      }
      for (const [type, first, answer] of received) {
        const names = type === "envelope" ? [first.target, first.command, first.sender] : [];
        expect(names, `seed ${seed}`).not.toContain(undefined);
        if (answer?.error) expect(ERROR_CODES, `seed ${seed}`).toContain(answer.error.code);
      }
    });
  }
  expect(outcomes).toEqual(new Set(["read", "refused"]));
});

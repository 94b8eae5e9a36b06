import assert from "node:assert/strict";
import { expect, onTestFinished, test } from "vitest";
import { NO_BYTES } from "#host/protocol/bytes.js";
import { Answer, Envelope } from "#host/protocol/envelope.js";
import { MAX_HEADER_BYTES } from "#host/protocol/headers.js";
import { MAX_CALL_DEPTH } from "#host/protocol/limits.js";
import { Bell } from "#host/ring/bell.js";
import { WANTS_ROOM_INDEX } from "#host/ring/layout.js";
import { createLinkEnds, Link } from "#host/ring/link.js";
import { MAX_INLINE_BYTES } from "#host/ring/records.js";
import { sinkOf } from "./traffic.js";

/** Both ends of a link, on this thread, so that a test chooses the order of their steps. */
function connect({ ownsAnswers = false } = {}) {
  const [nearBell, farBell] = [new Bell(), new Bell()];
  const ends = createLinkEnds({ thread: 0, bell: nearBell }, { thread: 1, bell: farBell });
  const received = [];
  const sink = sinkOf((item) => received.push(item.at(-1)));
  const [near, far] = ends.map((end) => new Link(end, sink, ownsAnswers));
  onTestFinished(() => near.close());
  const drain = () => {
    for (near.flush(); far.refresh(); near.flush()) far.read();
    return received;
  };
  return { near, far, nearBell, farBell, ends, drain };
}

function envelope(body, target = "/target", command = "command") {
  return new Envelope(target, command, body, NO_BYTES);
}

function filled(length, byte) {
  return new Uint8Array(length).fill(byte);
}

function overfill(link) {
  while (link.backlogLength === 0) link.send(envelope(filled(30_000, 0)), true);
}

test("a bare ok differs from an empty body and from an error with no message", () => {
  const { near, drain } = connect();
  const answers = [Answer.OK, new Answer(null, NO_BYTES), Answer.fail("not-found", "")];
  for (const answer of answers) near.answer(1, answer);
  expect(drain()).toEqual(answers);
});

test("bodies of every size keep their order through a full ring", () => {
  const { near, drain } = connect();
  const lengths = [0, 30_000, MAX_INLINE_BYTES, MAX_INLINE_BYTES + 1, 1, 1_000_000];
  const bodies = Array.from({ length: 60 }, (_, index) => filled(lengths[index % lengths.length], index));
  for (const body of bodies) near.send(envelope(body), false);
  expect(near.backlogLength).toBeGreaterThan(0);
  assert.deepEqual(
    drain().map(({ body }) => body),
    bodies,
  );
  expect(near.backlogLength).toBe(0);
});

test("the largest record fits wherever an idle reader has left off", () => {
  const { near, drain } = connect();
  const largest = new Envelope("/target", "command", filled(MAX_INLINE_BYTES, 1), filled(MAX_HEADER_BYTES, 2));
  largest.chain = Array(MAX_CALL_DEPTH).fill(1);
  for (let round = 0; round < 500; round++) {
    const smaller = envelope(filled((round * 7919) % MAX_INLINE_BYTES, 0));
    for (let count = 0; count < round % 13; count++) {
      near.send(smaller, false);
      drain();
    }
    near.send(largest, false);
    expect(near.backlogLength).toBe(0);
    drain().length = 0;
  }
});

test.each([64, 100_000])("a sender may change a body of %i bytes that it still owns, backlog or not", (length) => {
  const { near, drain } = connect();
  const body = filled(length, 0);
  const sendTwice = (byte) => {
    near.send(envelope(body.fill(byte)), false);
    near.answer(1, new Answer(null, body));
    body.fill(255);
  };
  sendTwice(1);
  overfill(near);
  sendTwice(2);
  const kept = drain().filter((each) => each.body.length === length);
  assert.deepEqual(
    kept.map((each) => each.body),
    [1, 1, 2, 2].map((byte) => filled(length, byte)),
  );
});

test("a large body that is given away moves without a copy", () => {
  const { near, drain } = connect();
  const body = filled(100_000, 7);
  near.send(envelope(body), true);
  expect(body.length).toBe(0);
  assert.deepEqual(drain()[0].body, filled(100_000, 7));
});

test("a large body that is part of a buffer arrives without the rest of it", () => {
  const { near, drain } = connect({ ownsAnswers: true });
  const part = () => filled(100_000, 9).fill(7, 10, 50_010).subarray(10, 50_010);
  near.send(envelope(part()), true);
  near.answer(1, new Answer(null, part()));
  expect(drain().map(({ body }) => [body.length, body[0]])).toEqual([
    [50_000, 7],
    [50_000, 7],
  ]);
});

test("names stay right as the table of names overflows, again and again", () => {
  const { near, drain } = connect();
  const names = Array.from({ length: 40_000 }, (_, index) => [`/new/${index}`, `old-${index % 5000}`]);
  for (const [target, command] of names) near.send(envelope(NO_BYTES, target, command), true);
  assert.deepEqual(
    drain().map(({ target, command }) => [target, command]),
    names,
  );
});

test("a flush wakes the reader only if there is news", () => {
  const { near, far, farBell } = connect();
  farBell.arm();
  near.flush();
  expect([farBell.asleep, far.hasWork]).toEqual([true, false]);
  near.report("{}");
  near.flush();
  expect([farBell.asleep, far.hasWork]).toEqual([false, true]);
});

test("a writer with a backlog sleeps until the reader makes room", () => {
  const { near, far, nearBell } = connect();
  overfill(near);
  near.flush();
  nearBell.arm();
  expect(near.hasWork).toBe(false);
  far.refresh();
  far.read();
  expect([nearBell.asleep, near.hasWork]).toEqual([false, true]);
});

test("a writer is woken even if the reader's previous release has just cleared its request for room", () => {
  const { near, far, nearBell, ends } = connect();
  overfill(near);
  near.flush();
  new Int32Array(ends[0].outbound)[WANTS_ROOM_INDEX] = 0;
  nearBell.arm();
  expect(near.hasWork).toBe(false);
  far.refresh();
  far.read();
  expect(nearBell.asleep).toBe(false);
});

test("a closed link keeps nothing", () => {
  const { near } = connect();
  overfill(near);
  near.close();
  near.send(envelope(filled(30_000, 0)), true);
  near.answer(1, new Answer(null, filled(30_000, 0)));
  near.report(" ".repeat(30_000));
  expect(near.backlogLength).toBe(0);
});

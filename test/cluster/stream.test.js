import fc from "fast-check";
import { expect, test } from "vitest";
import { Stream } from "#host/cluster/stream.js";
import * as wire from "#host/cluster/wire.js";
import { Envelope } from "#host/protocol/envelope.js";
import { RingfenceError } from "#host/protocol/errors.js";
import { packHeaders, unpackHeaders } from "#host/protocol/headers.js";
import { fuzzing, Random } from "../fuzz/settings.js";

/** One end of a stream. What it sends waits in `outbox`. */
function end(maxPayloadBytes) {
  const ends = {
    maxPayloadBytes,
    outbox: [],
    records: [],
    transmit(segment, flags, offset, received) {
      expect(segment.length).toBeLessThanOrEqual(maxPayloadBytes);
      wire.writeSegmentHead(segment, { from: "0".repeat(16), epoch: 1, flags, offset, received });
      ends.outbox.push(Buffer.from(segment));
    },
    record: (bytes) => ends.records.push(bytes.toString("latin1", 1)),
    drained() {},
  };
  return Object.assign(ends, { stream: new Stream(ends) });
}

function pass(from, to, copies = () => 1) {
  for (const segment of from.outbox.splice(0)) {
    for (let count = copies(); count > 0; count--) to.stream.receive(wire.readSegment(segment));
  }
}

test("records arrive once and in order, whatever is lost, repeated or reordered", () => {
  const records = fc.array(fc.string({ maxLength: 400, size: "max" }), { maxLength: 30 });
  const run = (toFar, toNear, maxPayloadBytes, seed) => {
    const random = new Random(seed);
    const [near, far] = [end(maxPayloadBytes), end(maxPayloadBytes)];
    const exchange = (copies) => {
      for (const [from, to] of [
        [near, far],
        [far, near],
      ]) {
        from.stream.flush();
        if (copies && random.u32() % 4 === 0) from.outbox.reverse();
        pass(from, to, copies);
      }
    };
    for (let index = 0; index < 30; index++) {
      if (index < toFar.length) near.stream.write(wire.writeNote(toFar[index]));
      if (index < toNear.length) far.stream.write(wire.writeNote(toNear[index]));
      if (random.u32() % 2) exchange(() => [0, 1, 1, 2][random.u32() % 4]);
    }
    for (let round = 0; round < 6; round++) {
      for (const { stream } of [near, far]) stream.probe();
      exchange();
    }
    expect([far.records, near.records]).toEqual([toFar, toNear]);
    expect([near.stream.stalledMs, far.stream.stalledMs]).toEqual([0, 0]);
  };
  fc.assert(fc.property(records, records, fc.integer({ min: 60, max: 2000 }), fc.integer(), run), fuzzing(100));
});

test("a host that reads nothing is sent one window, and only probes after that", () => {
  const [near, far] = [end(2 ** 20), end(2 ** 20)];
  near.stream.write(wire.writeNote("x".repeat(8 * 2 ** 20)));
  near.stream.flush();
  for (let count = 0; count < 100; count++) near.stream.probe();
  expect(near.outbox.reduce((sum, { length }) => sum + length, 0)).toBeLessThan(1.5 * 2 ** 20);
  expect(near.stream.hasRoom).toBe(false);
  while (near.outbox.length > 0) {
    pass(near, far);
    pass(far, near);
  }
  expect([far.records[0].length, near.stream.hasRoom]).toEqual([8 * 2 ** 20, true]);
});

test("a record that claims too much, and a confirmation of what was never sent, are refused", () => {
  const segment = { flags: 0, offset: 0, received: 0, data: Buffer.alloc(0) };
  expect(() => end(100).stream.receive({ ...segment, data: Buffer.alloc(8, 255) })).toThrow(/claims 4294967295/);
  expect(() => end(100).stream.receive({ ...segment, received: 1 })).toThrow(/more than was sent/);
});

function sampleCall() {
  const envelope = new Envelope("/to", "gö", Buffer.from("body"), packHeaders({ a: "b" }));
  envelope.stamp(7, "/from", { cidHigh: 1, cidLow: -2 });
  envelope.deadline = 1.5;
  return Buffer.concat([wire.writeCall({ id: 3, receiver: -4, chain: [5, 6, 7], envelope }), envelope.body]);
}

test("version 1 of a call has these bytes", () => {
  const fixed = "45000000 01 00 03000000 fcffffff 07000000 01000000 feffffff 000000000000f83f 03 05 03 01 0600";
  const rest = "2f746f 2f66726f6d 67c3b6 050000000600000007000000 010061010062 626f6479";
  expect([wire.WIRE_VERSION, sampleCall().toString("hex")]).toEqual([1, (fixed + rest).replaceAll(" ", "")]);
});

test("a damaged call or answer is refused, or is whole", () => {
  const damage = fc.array(fc.tuple(fc.nat(80), fc.nat(255)), { maxLength: 4 });
  const run = (changes, length, read) => {
    const bytes = sampleCall().subarray(4, 4 + length);
    for (const [at, value] of changes) bytes[at] = value;
    let headers;
    try {
      headers =
        read === "call" ? wire.readCall(bytes, false).envelope.headers : wire.readAnswer(bytes, false)[1].headers;
    } catch (error) {
      return error instanceof wire.Malformed || error instanceof RingfenceError;
    }
    return unpackHeaders(headers).length * 4 <= headers.length;
  };
  fc.assert(
    fc.property(damage, fc.oneof(fc.nat(80), fc.constant(80)), fc.constantFrom("call", "answer"), run),
    fuzzing(3000),
  );
});

import { Answer, Envelope, Kind } from "#host/protocol/envelope.js";
import { ERROR_CODES } from "#host/protocol/errors.js";
import { MAX_INLINE_BYTES } from "#host/ring/records.js";

// Seeded traffic. Two ends that draw from the same seed know what the other sends.

const EDGE_LENGTHS = [0, 1, 127, 128, 129, 1024, 1025, MAX_INLINE_BYTES, MAX_INLINE_BYTES + 1, 300_000];

/** Cheap to make at any length, and different at every place and for every draw. */
export function randomBytes(random, length) {
  return new Uint8Array(Buffer.alloc(length, random.bytes(13)));
}

function randomBody(random) {
  return randomBytes(random, random.oneIn(12) ? random.pick(EDGE_LENGTHS) : random.below(200));
}

function randomHeaders(random) {
  return randomBytes(random, random.oneIn(100) ? 65_535 : random.oneIn(4) ? random.below(60) : 0);
}

export function randomEnvelope(random) {
  const name = (start) => `${start}${random.below(random.oneIn(4) ? 1e9 : 8)}`;
  return Object.assign(new Envelope(name("/target/"), name("grüß-😀-"), randomBody(random), randomHeaders(random)), {
    kind: random.pick(Object.values(Kind)),
    patient: random.oneIn(2),
    sender: random.oneIn(8) ? "" : name("/sender/"),
    senderId: random.u32() | 0,
    cidHigh: random.u32() | 0,
    cidLow: random.u32() | 0,
    deadline: random.oneIn(4) ? Number.POSITIVE_INFINITY : random.u32() / 7,
    chain: random.some(random.oneIn(8) ? 64 : 1, () => random.u32() | 0),
    seat: random.u32() | 0,
    call: random.u32() * 2 ** 20,
  });
}

function randomAnswer(random) {
  if (!random.oneIn(4)) return new Answer(null, random.oneIn(4) ? null : randomBody(random), randomHeaders(random));
  return Answer.fail(random.pick(ERROR_CODES), "née ".repeat(random.pick([0, 1, 10_000])));
}

/** One thing to send: the name of a sink's method, and its arguments. */
export function randomItem(random) {
  if (random.oneIn(2)) return ["envelope", randomEnvelope(random)];
  if (random.oneIn(10)) return ["report", JSON.stringify({ text: "é".repeat(random.pick([0, 9, 20_000])) })];
  return ["answer", random.u32() * 2 ** 20, randomAnswer(random)];
}

export function sendItem(link, [type, ...values], owned = false) {
  if (type === "envelope") link.send(values[0], owned);
  else link[type](...values);
}

/** A sink that hands what arrives to `receive`, in the form of `randomItem`. */
export function sinkOf(receive) {
  const method = (type) => [type, (...values) => receive([type, ...values])];
  return Object.fromEntries(["envelope", "answer", "report"].map(method));
}

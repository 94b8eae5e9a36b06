import { expect, test } from "vitest";
import { findVictims } from "#host/broker/deadlocks.js";

const wait = (seat, awaitedSeat, awaiting, handling = null, instances = 1) => ({
  seat,
  awaitedSeat,
  awaiting,
  handling,
  instances,
});
const victims = (...waits) => findVictims(waits).map(({ awaiting }) => awaiting);

test("one call is picked from each cycle, and none from those who only queue behind it", () => {
  expect(victims(wait(9, 1, "behind"), wait(1, 2, "a"), wait(2, 1, "b"), wait(3, 3, "c"))).toEqual(["a", "c"]);
});

test("the call picked is one that is still in a mailbox", () => {
  expect(victims(wait(1, 2, "handled"), wait(2, 1, "queued", "handled"))).toEqual(["queued"]);
});

test("a line of waits that ends at a running service is no deadlock", () => {
  expect(victims(wait(1, 2, "a"), wait(2, 3, "b", "a"), wait(4, 1, "c"))).toEqual([]);
});

test("a seat with an instance to spare, or one that may come free, is no deadlock", () => {
  expect(victims(wait(1, 2, "a"), wait(2, 1, "b", null, 2))).toEqual([]);
  expect(victims(wait(1, 2, "a"), wait(2, 1, "b", null, 2), wait(2, 7, "c", null, 2))).toEqual([]);
  expect(victims(wait(1, 2, "a"), wait(2, 1, "b", null, 2), wait(2, 1, "c", null, 2))).toHaveLength(1);
});

import { parse } from "@bytecodealliance/jco-transpile/wasm-tools";
import { expect, test } from "vitest";
import {
  ALWAYS_PAUSE,
  MeteredMachine,
  NEVER_PAUSE,
  observe,
  PlainMachine,
  rewritten,
  sometimesPause,
} from "../admission/machine.js";
import { randomModule } from "./random-module.js";
import { Random, seeds, TIMEOUT_MS } from "./settings.js";

const CALLS = [
  ["main", 0],
  ["main", 7],
];

test("a random program computes the same once rewritten, however it is paused", { timeout: TIMEOUT_MS }, async () => {
  const total = { runs: 0, pauses: 0, traps: 0 };
  for (const seed of seeds(150)) {
    const random = new Random(seed);
    const bytes = await parse(randomModule(random));
    const expected = observe(new PlainMachine(bytes), CALLS);
    for (const host of [NEVER_PAUSE, ALWAYS_PAUSE, sometimesPause(random)]) {
      let machine;
      expect(() => (machine = new MeteredMachine(rewritten(bytes), host)), `seed ${seed}`).not.toThrow();
      expect(observe(machine, CALLS), `seed ${seed}`).toEqual(expected);
      total.pauses += machine.pauses;
    }
    total.runs++;
    if (expected.trap) total.traps++;
  }
  // The generator is of use only while its programs run for a while, and some of them trap.
  expect(total.pauses).toBeGreaterThan(100 * total.runs);
  expect(total.traps).toBeGreaterThan(0);
  expect(total.traps).toBeLessThan(total.runs / 4);
});

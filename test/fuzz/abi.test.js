import { expect, test } from "vitest";
import { WORLD_IMPORTS } from "#host/protocol/world.js";
import { startHost } from "../support/host.js";
import { RETURN, watGuest } from "../support/wat.js";
import { Random, seeds, TIMEOUT_MS } from "./settings.js";

const END = 2 * 65_536;
const SIGNATURES = Object.values(WORLD_IMPORTS).flatMap(Object.entries);
const ARGUMENTS = 512;
const WORDS = 32;

// The guest copies its message over its own reply and arguments, then calls the import that the
// first argument picks with the rest. So the fuzzer chooses every number that the host lifts.
const calls = SIGNATURES.map(([name, signature], pick) => {
  const [params, results] = signature.split("->").map((types) => types.split(" ").filter(Boolean));
  const values = params.map((type, index) => `(${type}.load (i32.const ${ARGUMENTS + 4 + 4 * index}))`).join(" ");
  const call = `(call $${name} ${values}) ${results.length > 0 ? "(drop)" : ""}`;
  return `(if (i32.eq (i32.load (i32.const ${ARGUMENTS})) (i32.const ${pick})) (then ${call}))`;
});
const handle = `(memory.copy (i32.const ${ARGUMENTS}) (local.get $body) (local.get $length))
  ${calls.join("\n")}
  (if (i32.ge_u (i32.load (i32.const ${ARGUMENTS})) (i32.const ${calls.length}))
    (then (memory.copy (i32.const ${RETURN}) (i32.const ${ARGUMENTS + 4}) (i32.const 24))))`;

/** Mostly numbers that make sense, so that the host gets past its first check. */
function words(random) {
  const odd = () =>
    random.pick([
      -1,
      -4,
      2 ** 31 - 1,
      -(2 ** 31),
      END,
      END - 1,
      END - 4,
      END - 24,
      65_535,
      257,
      2,
      random.u32(),
      random.below(END),
    ]);
  const sensible = [
    [32, 5],
    [16, 4],
    [0, 0],
    [0, 0],
    [1, 16],
    [0, 1],
    [8, 1],
    [256, 256],
    [ARGUMENTS + 64, 1],
  ];
  const values = Array.from({ length: WORDS / 2 }, (_, index) =>
    index < 2 && !random.oneIn(4) ? sensible[index] : random.pick(sensible),
  ).flat();
  return new Int32Array([random.below(calls.length + 8), ...values.map((value) => (random.oneIn(16) ? odd() : value))]);
}

test("whatever numbers a guest hands over, the host answers, or traps that guest for a reason", {
  timeout: TIMEOUT_MS,
}, async () => {
  const host = await startHost({ log: false });
  host.listen("/peer", (message) => message.bytes());
  const module = await watGuest({ extra: '(data (i32.const 32) "/peer")', handle });
  await host.spawn({ module, listen: "/x", contacts: ["/peer"], limits: { timeoutMs: 60_000 } });
  const harmless = new Int32Array([SIGNATURES.findIndex(([name]) => name === "now")]);
  const outcomes = new Set();
  for (const seed of seeds(3000)) {
    const body = words(new Random(seed));
    if (SIGNATURES[body[0]]?.[0] === "sleep") body[1] &= 1;
    const error = await host.invoke("/x", "echo", body).then(
      () => null,
      (thrown) => thrown,
    );
    outcomes.add(error?.code ?? "ok");
    if (error?.code === "trapped")
      expect(error.message, `seed ${seed}`).toMatch(/^\/x (broke the canonical ABI|aborted|asked for)/);
    // A good message ends the streak of crashes, which would otherwise slow the restarts.
    await host.invoke("/x", "echo", harmless);
  }
  expect([...outcomes].filter((code) => !["ok", "trapped", "failed", "invalid", "too-large"].includes(code))).toEqual(
    [],
  );
  expect([...outcomes]).toEqual(expect.arrayContaining(["ok", "trapped", "failed"]));
});

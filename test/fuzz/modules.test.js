import { parse } from "@bytecodealliance/jco-transpile/wasm-tools";
import { expect, test } from "vitest";
import { makeComponent } from "#host/admission/component.js";
import { checkModule, rewrite } from "#host/admission/rewrite/rewrite.js";
import { MeteredMachine, observe } from "../admission/machine.js";
import { OPERATOR, openAdmission, service } from "../admission/setting.js";
import { tempFolder } from "../support/host.js";
import { randomModule } from "./random-module.js";
import { Random, seeds, TIMEOUT_MS } from "./settings.js";

// Damaged modules. Each is refused in the host's own words, or else rewritten to a valid module.

/** Block openers, branches, prefixes, type codes and the edges of variable-length integers. */
const TELLING_BYTES = [
  0x00, 0x01, 0x02, 0x03, 0x04, 0x05, 0x0b, 0x0c, 0x0e, 0x0f, 0x10, 0x40, 0x7b, 0x7f, 0x80, 0xfc, 0xfd, 0xff,
];

function damage(random, whole) {
  let bytes = whole.slice();
  const place = () => random.below(random.oneIn(3) ? Math.min(bytes.length, 300) : bytes.length);
  const ways = [
    () => bytes.set([random.u32()], place()),
    () => bytes.set([random.pick(TELLING_BYTES)], place()),
    (at = place()) => bytes.set([bytes[at] + random.pick([-1, 1])], at),
    (from = place()) => bytes.copyWithin(place(), from, from + 1 + random.below(8)),
    (at = place()) => bytes.fill(0xff, at, at + 4),
  ];
  for (let count = random.oneIn(3) ? 3 : 1; count > 0; count--) random.pick(ways)();
  if (random.oneIn(30)) bytes = bytes.slice(0, place());
  return bytes;
}

function expectRefusal(error, where) {
  if (error.code !== "rejected") throw new Error(`${where} was not refused cleanly`, { cause: error });
}

/** Damage can make a program endless, so it runs only while its fuel lasts. */
function endsSoon(module, memory) {
  let grants = 0;
  const fuel = () => {
    if (++grants > 2000) throw new RangeError("out of fuel");
    return 500;
  };
  try {
    observe(new MeteredMachine({ module, memory }, { fuel, shouldPause: () => grants % 2 === 0 }), [["main", 1]]);
    return true;
  } catch (error) {
    // Besides running out of fuel or stack, its imports, exports or data may no longer fit.
    if (error.constructor === Error) throw error;
    return false;
  }
}

test("a damaged module is refused, or rewritten to a valid one that can be cut off", {
  timeout: TIMEOUT_MS,
}, async () => {
  const total = { refused: 0, ended: 0 };
  for (const seed of seeds(15)) {
    const random = new Random(seed);
    const whole = await parse(randomModule(random));
    for (let round = 0; round < 100; round++) {
      const where = `round ${round} of seed ${seed}`;
      const bytes = damage(random, whole);
      let module;
      let output;
      try {
        module = checkModule(bytes);
        output = rewrite(module);
      } catch (error) {
        expectRefusal(error, where);
        total.refused++;
        continue;
      }
      expect(WebAssembly.validate(output), where).toBe(true);
      if (endsSoon(new WebAssembly.Module(output), module.memory)) total.ended++;
    }
  }
  expect(total.refused).toBeGreaterThan(total.ended);
  expect(total.ended).toBeGreaterThan(total.refused / 20);
});

test("a damaged component is refused or admitted, and does no harm to the next", { timeout: TIMEOUT_MS }, async () => {
  const core = await service('(import "ringfence:host/broker@1.0.0" "sleep" (func (param i32 i32)))');
  const whole = await makeComponent(core);
  const admission = openAdmission({ cache: tempFolder() });
  const request = (module) => ({ module, folder: "/", client: OPERATOR });
  for (const seed of seeds(300)) {
    const damaged = damage(new Random(seed), whole);
    await admission.admit(request(damaged)).catch((error) => expectRefusal(error, `seed ${seed}`));
  }
  expect((await admission.build(request(whole))).world).toContain("export handle");
});

import fc from "fast-check";
import JSON5 from "json5";
import { RingfenceError } from "ringfence";
import { expect, test } from "vitest";
import { Host } from "#host/embedding/host.js";
import { readManifest } from "#host/manifest/manifest.js";
import { parseManifestText } from "#host/manifest/syntax.js";
import { SpecReader } from "#host/services/wasm/spec.js";
import { startHost } from "../support/host.js";
import { fuzzing, Random, seeds, TIMEOUT_MS } from "./settings.js";

const PLACE = { folder: "/app", path: "/", environment: { SET: "value" } };
const SAMPLE = `// A shop.\nlet app = { path: "/shop", contacts: ['*b'], limits: { cpuMs: 5 },
  a: { module: "a.ts", config: { url: "\${SET}", "k:": [1, {}] } }, /* b: */ b: { target: "/services/timer", millis: 1e3 }, };`;

/** Bad input may only be refused, in one line of printable text. */
function refusedOr(read) {
  try {
    return read();
  } catch (error) {
    expect(error).toBeInstanceOf(RingfenceError);
    expect(error.message).not.toMatch(/\p{Cc}|is not a function|Cannot (read|convert)|undefined is/u);
    return null;
  }
}

test("dressing a value as JavaScript never changes it", { timeout: TIMEOUT_MS }, () => {
  const tricky = fc.string({ unit: fc.constantFrom(..."{}[]:;=/*'\"\\\n a") });
  const value = fc.dictionary(tricky, fc.oneof(tricky, fc.dictionary(tricky, fc.array(tricky))));
  const dress = fc.constantFrom(["", ""], ["let app = ", ";"], ["/* { */ export default", " ; // }"]);
  const property = fc.property(value, dress, fc.constantFrom(0, 2), (object, [before, after], space) => {
    expect(JSON.stringify(parseManifestText(before + JSON5.stringify(object, null, space) + after))).toBe(
      JSON.stringify(object),
    );
  });
  fc.assert(property, fuzzing(500));
});

test("a damaged manifest is read or refused", { timeout: TIMEOUT_MS }, () => {
  const outcomes = new Set();
  for (const seed of seeds(3000)) {
    const random = new Random(seed);
    let text = SAMPLE;
    for (let edits = 1 + random.below(3); edits > 0; edits--) {
      const at = random.below(text.length);
      const insert = random.oneIn(2)
        ? random.pick([..."{}[]:;,=/*'\"\\\n\0$é", ""])
        : SAMPLE.slice(random.below(200)).slice(0, random.below(20));
      text = text.slice(0, at) + insert + text.slice(at + random.below(4));
    }
    outcomes.add(refusedOr(() => readManifest(parseManifestText(text), PLACE)) === null);
  }
  expect(outcomes.size).toBe(2);
});

test("any JSON as a manifest or a spec is read or refused", { timeout: TIMEOUT_MS }, async () => {
  const { broker } = Host.contextOf(await startHost());
  const reader = new SpecReader(broker, broker.registry.host);
  const key = fc.constantFrom(
    "path",
    "contacts",
    "limits",
    "module",
    "listen",
    "listens",
    "target",
    "command",
    "replicas",
    "cpuMs",
    "base64",
    "config",
    "__proto__",
    "toString",
  );
  const leaf = fc.constantFrom(null, true, 0, -1, 5, "5", "", "/a", "*", "*b/**", "a.ts", "\n");
  const { json } = fc.letrec((tie) => ({
    json: fc.oneof(
      { maxDepth: 4 },
      leaf,
      fc.array(tie("json"), { maxLength: 2 }),
      fc.dictionary(key, tie("json"), { maxKeys: 3 }),
    ),
  }));
  let read = 0;
  const property = fc.property(json, fc.dictionary(key, json, { maxKeys: 2 }), (manifest, spec) => {
    refusedOr(() => readManifest(manifest, PLACE));
    if (refusedOr(() => reader.read({ module: "a.ts", listen: "/a", ...spec }, "wasm"))) read++;
  });
  fc.assert(property, fuzzing(3000));
  expect(read).toBeGreaterThan(100);
});

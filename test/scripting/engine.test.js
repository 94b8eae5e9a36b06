import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { expect, test } from "vitest";
import { adaptEngine } from "#host/admission/engine/adapt.js";
import { ENGINE_PACKAGE } from "#host/admission/engine/names.js";
import { startHost } from "../support/host.js";
import { PROGRAMS } from "./language.js";
import { mount } from "./scripts.js";

const limits = { cpuMs: 60_000, timeoutMs: 60_000 };

test.each(Object.keys(PROGRAMS))("the engine agrees with Node, however often it is paused: %s", async (name) => {
  const host = await startHost();
  const call = await mount(host, `on("run", ({ ${PROGRAMS[name]} }).${name});`, { limits });
  expect(await call("run")).toBe(JSON.stringify(await PROGRAMS[name]()));
});

test("cycles of large garbage are collected before they fill the memory", async () => {
  const host = await startHost();
  const script = `on("churn", () => {
    for (let n = 0; n < 500; n++) { const cycle = { bytes: new Uint8Array(1e6) }; cycle.self = cycle; }
    return "survived";
  });`;
  const call = await mount(host, script, { limits: { ...limits, memoryMb: 16 } });
  expect(await call("churn")).toBe("survived");
});

test("a script can use nearly all of its memory", async () => {
  const host = await startHost();
  const script = `on("fill", () => Array.from({ length: 57 }, () => new Uint8Array(2 ** 20)).length);`;
  expect(await (await mount(host, script, { limits }))("fill")).toBe("57");
});

test("the largest message goes in and out under the default limits", async () => {
  const host = await startHost();
  await mount(host, `on("echo", (m) => m.bytes());`, { limits });
  for (const byte of [0, 97]) {
    const body = Buffer.alloc(16 * 2 ** 20, byte);
    expect(body.equals((await host.invoke("/s", "echo", body)).bytes())).toBe(true);
  }
});

test("any other build of the engine is refused, since its layout is relied on", () => {
  const bytes = readFileSync(createRequire(import.meta.url).resolve(`${ENGINE_PACKAGE}/wasm`));
  bytes[bytes.length - 1] ^= 1;
  expect(() => adaptEngine(bytes)).toThrow("is not the build that Ringfence pins");
});

import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { describeService, failure, gather, startHost, tempFolder } from "../support/host.js";
import { mount } from "./scripts.js";

const HELLO = 'on("hello", () => "héllo");\r\n';

test("a script is a file in any Unicode encoding, text or bytes", async () => {
  const files = {
    "plain.js": HELLO,
    "with space (1).mjs": `#!/usr/bin/env node\n${HELLO}export default 1;`,
    "marked.js": `\ufeff${HELLO}`,
    "wide.js": Buffer.from(`\ufeff${HELLO}`, "utf16le"),
  };
  const folder = tempFolder(files);
  const host = await startHost();
  const scripts = [...Object.keys(files).map((name) => join(folder, name)), HELLO.trim(), Buffer.from(HELLO)];
  for (const [index, script] of scripts.entries()) {
    expect(await (await mount(host, script, { listen: `/s${index}` }))("hello")).toBe("héllo");
  }
  expect(await describeService(host, "/s0")).toMatchObject({ kind: "script", details: { script: scripts[0] } });
  expect((await describeService(host, "/s4")).details.script).toBeNull();
});

test("what cannot run is refused with the cause", async () => {
  const folder = tempFolder({
    "typo (1).js": 'on("a", () => 1);\n\nlet x = = 2;\n',
    "imports.js": 'import fs from "node:fs";',
    "latin.js": Buffer.from('\n"caf\xe9";', "latin1"),
    "huge.js": " ".repeat(4 * 2 ** 20 + 1),
  });
  const host = await startHost();
  for (const [script, code, words] of [
    [join(folder, "typo (1).js"), "rejected", /SyntaxError: .* \(typo \(1\)\.js:3:9\)/],
    ["\n}", "rejected", /<script>:2:1/],
    [join(folder, "imports.js"), "rejected", /node:fs.*bundle it/],
    [join(folder, "latin.js"), "rejected", /latin\.js: line 2 is not valid UTF-8/],
    [join(folder, "huge.js"), "rejected", /4 MiB/],
    [Buffer.from("\0asm\x01\0\0\0"), "rejected", /WebAssembly/],
    [join(folder, "absent.js"), "invalid", /^script: there is no readable file/],
    [join(folder, "absent.ts"), "invalid", /^script: there is no readable file/],
    ["boot.mts", "invalid", /\.js, \.mjs or \.ts/],
    ["boot", "invalid", /is not a script/],
    ["my boot.JS ", "invalid", /is not a script/],
    ["greeter.wasm", "invalid", /as a module/],
  ]) {
    expect(await failure(mount(host, script))).toMatchObject({ code, message: expect.stringMatching(words) });
  }
  expect(await failure(mount(host, HELLO, { limits: { memoryMb: 4 } }))).toMatchObject({ code: "memory-limit" });
});

test("reload swaps in a changed file, and keeps the old one if the new is broken", async () => {
  const file = join(tempFolder({ "s.js": 'on("version", () => 1);' }), "s.js");
  const host = await startHost();
  const call = await mount(host, file);
  const reload = (source) => {
    writeFileSync(file, source);
    return host.invoke("/services/wasm", "reload", { path: "/s" });
  };
  await reload('on("version", () => 2);');
  expect((await failure(reload("on("))).code).toBe("rejected");
  expect(await call("version")).toBe("2");
});

test("inspect lists a script's commands and lets it send nothing", async () => {
  const host = await startHost();
  const heard = gather(host, "/heard");
  const script = `console.log("x"); await broker.event("/heard", "x"); on("a", () => 1); await broker.invoke("/heard", "x");`;
  expect((await host.invoke("/services/wasm", "inspect", { script })).json().commands).toEqual(["a"]);
  expect([heard, host.logged]).toEqual([[], []]);
});

// All that is promised. A program written against a release must keep working, so a line in these
// files may be added, with `npx vitest run test/surface --update`, but not changed or removed.

import { execFileSync } from "node:child_process";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { expect, test } from "vitest";
import { ask } from "../support/actor.js";
import { failure, gather, startHost } from "../support/host.js";
import { surfaceOf } from "./declarations.js";

const ROOT = fileURLToPath(new URL("../..", import.meta.url));
const read = (name) => readFileSync(join(ROOT, name), "utf8");
const pin = (name, lines) => expect(`${lines.join("\n")}\n`).toMatchFileSnapshot(`${name}.txt`);

test.each([
  ["host", "dist/index.d.ts"],
  ["testing", "dist/testing/index.d.ts"],
  ["guest-sdk", "dist/guest-types/index.d.ts"],
])("the exports of %s", async (name, file) => {
  await pin(name, surfaceOf(join(ROOT, file)));
});

test("the world", async () => {
  await pin(
    "world",
    read("wit/service.wit")
      .split("\n")
      .filter((line) => line.trim() && !line.trim().startsWith("//")),
  );
});

test("the package's entry points, and the commands with their flags", async () => {
  const help = (...words) =>
    execFileSync(process.execPath, [join(ROOT, "dist/cli/main.js"), ...words, "--help"], { encoding: "utf8" });
  const describe = (words) => {
    const text = help(...words);
    const flags = [...text.matchAll(/^ {2}(-\S.*?)(?: {2}|$)/gm)].map(([, flag]) => `  ${flag}`);
    const commands = [...(text.split("\nCommands:\n")[1] ?? "").matchAll(/^ {2}([a-z]+)/gm)].map(([, name]) => name);
    return [
      text.split("\n")[0],
      ...flags,
      ...commands.filter((name) => name !== "help").flatMap((name) => describe([...words, name])),
    ];
  };
  await pin("commands", [...Object.keys(JSON.parse(read("package.json")).exports), ...describe([])]);
});

test("the built-ins with their commands and keys, and the control routes", async () => {
  const host = await startHost();
  const builtIns = (await host.invoke("/services/wasm", "list", { all: true })).json().map(({ path }) => path);
  const lines = [];
  for (const path of builtIns) {
    lines.push(path);
    const listed = /it has (.*)/.exec((await failure(host.invoke(path, "?"))).message)?.[1].split(", ") ?? [];
    for (const command of listed) {
      const refusal = await host.invoke(path, command, { "?": 1 }).catch(({ message }) => message);
      lines.push(`  ${command} ${/the keys are (.*)/.exec(refusal)?.[1] ?? ""}`.trimEnd());
    }
  }
  const sources = readdirSync(join(ROOT, "host/admin")).filter((name) => name.endsWith(".ts"));
  const routes = sources.flatMap(
    (name) => read(`host/admin/${name}`).match(/(?<=")(GET|POST|PATCH|DELETE) \/[^"]*/g) ?? [],
  );
  await pin("services", [...lines, ...new Set(routes.sort())]);
});

test("a component built by release 0.1.0 still runs", async () => {
  const host = await startHost();
  const audit = gather(host, "/audit");
  const module = join(ROOT, "test/surface/greeter-0.1.0.wasm");
  await host.spawn({ module, listen: "/greeter" });
  await host.spawn({ module, listen: "/relay", contacts: ["/greeter", "/audit"] });
  expect(await ask(host, "/relay", "relay", "Ada")).toBe("Hello Ada!");
  await expect.poll(() => audit.map((message) => message.text())).toEqual(["Hello Ada!"]);
});

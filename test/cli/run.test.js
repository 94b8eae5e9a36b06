import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { tempFolder } from "../support/host.js";
import { GUESTS, jsonLines, output, ringfence, start, TOOL } from "./support.js";

const EVERY_BYTE = Buffer.from(Array.from({ length: 256 }, (_, value) => value));

describe("run", () => {
  test("prints the reply alone", async () => {
    expect(await ringfence(["run", TOOL, "greet", "Ada"])).toMatchObject({ code: 0, stdout: "Hello Ada!", stderr: "" });
  });

  test("keeps keys only with --data", async () => {
    const [cwd, temp] = [tempFolder(), tempFolder()];
    const words = [
      "run",
      join(GUESTS, "../../testing/guests/counter.js"),
      "count",
      "--contacts",
      "/services/kv,/ledger",
    ];
    const count = (...more) => output([...words, ...more], { cwd, env: { TMPDIR: temp } });
    expect([await count(), await count()]).toEqual(["1", "1"]);
    expect([...readdirSync(cwd), ...readdirSync(temp)]).toEqual([]);
    expect([await count("--data", "kept"), await count("--data", "kept")]).toEqual(["1", "2"]);
  });

  test("passes binary from standard input to standard output untouched", async () => {
    const input = Buffer.concat(new Array(4096).fill(EVERY_BYTE));
    const { bytes } = await ringfence(["run", TOOL, "echo", "-"], { input });
    expect(bytes.equals(input)).toBe(true);
  });

  test("tells a bare ok from an empty body, and text from binary", async () => {
    expect(await ringfence(["run", TOOL, "nothing"])).toMatchObject({ code: 0, stdout: "", stderr: "ok\n" });
    const json = async (words, input) => JSON.parse(await output(["--json", "run", TOOL, ...words], { input }));
    expect(await json(["nothing"])).toEqual({ ok: true, headers: {} });
    expect(await json(["echo"])).toEqual({ ok: true, text: "", headers: {} });
    expect(await json(["echo", "-"], EVERY_BYTE)).toMatchObject({ base64: EVERY_BYTE.toString("base64") });
    expect((await json(["headers", "-H", "a: 1", "-H", "b=x:y"])).headers).toEqual({ a: "1", b: "x:y" });
  });

  test("takes a spec from flags, over one from a file", async () => {
    const cwd = tempFolder({ "spec.json5": "\ufeff{ listen: '/from/file', config: { n: 1, }, }\r\n" });
    expect(await output(["run", TOOL, "self", "--spec", "@spec.json5"], { cwd })).toBe('/from/file {"n":1}');
    const words = ["run", TOOL, "self", "--spec", "@spec.json5", "--listen", "/a", "--config", "[2]"];
    expect(await output(words, { cwd })).toBe("/a [2]");
    const relay = ["run", "tool.ts", "send", "invoke /other greet", "--contacts", "/x, /other=tool.ts"];
    expect(await output(relay, { cwd: GUESTS })).toBe("Hello Ada!");
  });

  test("sends logs to standard error", async () => {
    const { stdout, stderr } = await ringfence(["run", TOOL, "log", "a line", "--json"]);
    expect(jsonLines(stderr)).toMatchObject([{ path: "/tool", text: "a line", cid: JSON.parse(stdout).text }]);
  });

  test("ends quietly when its reader does", async () => {
    const { child, ended } = start(["run", TOOL, "echo", "-"], { input: Buffer.alloc(4 * 1024 * 1024) });
    child.stdout.once("data", () => child.stdout.destroy());
    expect(await ended).toMatchObject({ code: 0, stderr: "" });
  });
});

describe("a failure is one message", () => {
  test.each([
    [["run", TOOL, "gret"], 1, 'unknown-command: /tool has no command "gret"; did you mean "greet"?'],
    [["run", TOOL, "secret"], 1, "unknown-command"],
    [["run", TOOL, "spin", "--cpu-ms", "700"], 1, "cpu-limit"],
    [["run", TOOL, "fail", "\x1b[2Jgone"], 1, "failed: \\u001b[2Jgone"],
    [["run", TOOL, "greet", "--cpu-ms", "1,5"], 1, "limits.cpuMs: expected a whole number"],
    [["run", TOOL, "greet", "--config", "{a:"], 1, "--config: expected JSON"],
    [["run", TOOL, "greet", "--config", "@absent.json"], 1, "--config: there is no readable file"],
    [["run", TOOL, "greet", "-H", "alone"], 1, '--header: write "alone" as "name: value"'],
    [["run", TOOL, "greet", "--compile-ms", "30s"], 1, "invalid: --compile-ms: expected"],
    [["run", "absent.ts", "greet"], 1, "there is no readable file"],
    [["ps"], 1, "not-found: no host is running on"],
    [["spawn", TOOL], 1, "--listen is required"],
    [["run", TOOL], 2, "missing required argument 'command'; see ringfence run --help"],
    [["rn"], 2, "unknown command 'rn'; did you mean run?"],
    [["ps", "--jsn"], 2, "did you mean --json?"],
  ])("%j", async (words, code, message) => {
    const result = await ringfence(words, { cwd: tempFolder() });
    expect(result).toMatchObject({ code, stdout: "", stderr: expect.stringMatching(/^error: .*\n$/) });
    expect(result.stderr).toContain(message);
  });

  test("that names a file's encoding, if that is the cause", async () => {
    const cwd = tempFolder({ "config.json": Buffer.from('"Zoë"', "latin1") });
    expect((await ringfence(["run", TOOL, "self", "--config", "@config.json"], { cwd })).stderr).toContain("UTF-8");
  });

  test("and with --json it is JSON", async () => {
    const { code, stderr } = await ringfence(["run", TOOL, "fail", "two\nlines", "--json"]);
    expect([code, jsonLines(stderr)]).toEqual([1, [{ error: { code: "failed", message: "two\nlines" } }]]);
  });
});

test("the help lists every command, and the manual has each with all its flags", async () => {
  const manual = readFileSync(new URL("../../docs/cli.md", import.meta.url), "utf8");
  const names = [...(await output(["--help"])).matchAll(/^ {2}([a-z]+) /gm)].map(([, name]) => name);
  const files = readdirSync(new URL("../../host/cli", import.meta.url)).filter((name) => /(?<!main)\.ts$/.test(name));
  expect(names.filter((name) => name !== "help").sort()).toEqual(files.map((name) => name.slice(0, -3)).sort());
  for (const name of names.filter((each) => each !== "help")) expect(manual).toMatch(new RegExp(`\`${name}[ \`]`));
  for (const name of ["up", "spawn", "invoke", "publish", "logs", "new"]) {
    for (const [flag] of (await output([name, "--help"])).matchAll(/--[a-z-]+/g)) expect(manual).toContain(flag);
  }
});

describe("build and inspect", () => {
  test("a built component runs, and shows its world and commands", async () => {
    const cwd = tempFolder();
    const built = JSON.parse(await output(["build", TOOL, "-o", "new/folder/tool.wasm", "--json"], { cwd }));
    const bytes = readFileSync(join(cwd, "new/folder/tool.wasm"));
    expect([built.bytes, bytes.toString("hex", 0, 8)]).toEqual([bytes.length, "0061736d0d000100"]);
    expect(await output(["run", built.file, "greet", "Ada"])).toBe("Hello Ada!");
    const shown = await output(["inspect", built.file]);
    expect(shown).toContain("import ringfence:host/broker@1.0.0;");
    expect(shown).toMatch(/Commands\n {2}greet\n.* {2}odd\\u202ename\n/s);
    expect(shown).not.toContain("secret");
    expect((await ringfence(["build", built.file, "-o", "-"])).bytes.equals(bytes)).toBe(true);
  });

  test("a compile error has its file and line, and writes nothing", async () => {
    const cwd = tempFolder({ "bad.ts": "export function f(): i32 {\n  return missing;\n}\n" });
    const { code, stderr } = await ringfence(["build", "bad.ts"], { cwd });
    expect([code, readdirSync(cwd)]).toEqual([1, ["bad.ts"]]);
    expect(stderr).toBe("error: rejected: bad.ts: it does not compile:\nbad.ts:2:10: Cannot find name 'missing'.\n");
    expect((await ringfence(["build", "bad.ts", "-o", "./bad.ts"], { cwd })).stderr).toContain("the source itself");
  });
});

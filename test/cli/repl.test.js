import { readFileSync, renameSync, statSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { splitFirst, splitWords, unquote } from "#host/cli/hub/words.js";
import { tempFolder } from "../support/host.js";
import { ENDLESS_BUILD, GUESTS, output, ringfence, start, startOnTerminal, startUp, TOOL } from "./support.js";

const own = (lines) => ringfence(["repl", "--own"], { cwd: GUESTS, input: lines.join("\n") });

describe("from a pipe", () => {
  test("runs, lists, switches, calls and stops", async () => {
    const { code, stdout, stderr } = await own([
      '\ufeffhub run "tool.ts" as "Bar"\r',
      "# a comment",
      "",
      "hub run tool.ts --config 7",
      "self",
      'hub switch "Bar"',
      "greet Ada  Lovelace",
      'greet " Ada\\u0021"',
      'echo {"a": "b"}',
      "warn careful",
      "hub stop tool",
      "hub services",
      "exit",
      "greet nobody",
    ]);
    expect(stdout.split("\n")).toEqual([
      "Bar is running",
      "tool is running",
      "/tool 7",
      "Hello Ada  Lovelace!",
      "Hello  Ada!!",
      '{"a": "b"}',
      "ok",
      "tool has stopped",
      expect.stringMatching(/^\* Bar {2}wasm {2}running {2}greet, echo, .*odd\\u202ename/),
      "",
    ]);
    expect([code, stderr]).toEqual([0, "[/Bar] warn: careful\n"]);
  });

  test("goes on past mistakes, and then exits 1", async () => {
    const mistakes = [
      ["greet Ada", "no service is current"],
      ["hub swich", 'did you mean "switch"?'],
      ['hub run "tool.ts', "close the quote"],
      ["hub run tool.ts Bar", "write it as: hub run"],
      ["hub run tool.ts --cpu 5", "unknown option '--cpu'"],
      ["hub hot maybe", "hub hot on|off"],
      ["hub switch /services/wasm", "no service is called"],
      ["hub run tool.ts as Bar\nsecret", 'no command "secret"'],
      ["hub switch bar", 'did you mean "Bar"?'],
      ["hub stop\nhub stop", "no service is current"],
    ];
    const { code, stderr } = await own(mistakes.map(([line]) => line));
    expect(stderr.trimEnd().split("\n")).toEqual(mistakes.map(([, message]) => expect.stringContaining(message)));
    expect(code).toBe(1);
  });

  test("reads UTF-16, and refuses a line in a code page", async () => {
    const script = "hub run tool.ts\r\ngreet Zoë\r\n";
    const feed = (input) => ringfence(["repl", "--own"], { cwd: GUESTS, input });
    expect((await feed(Buffer.from(`\ufeff${script}`, "utf16le"))).stdout).toBe("tool is running\nHello Zoë!\n");
    expect((await feed(Buffer.from(script, "latin1"))).stderr).toContain("line 2 is not UTF-8");
  });

  test("keeps a guest's text from driving the terminal", async () => {
    const { stdout, stderr } = await own([
      "hub run tool.ts",
      ...["echo", "log", "fail"].map((each) => `${each} "\\u001b[2J\\r"`),
    ]);
    expect((stdout + stderr).split("\\u001b[2J\\r").length - 1).toBe(3);
  });

  test("get needs a value, and post, put and delete a bare ok", async () => {
    const verbs = ["post", "put", "delete", "del"];
    const { stdout, stderr } = await own([
      "hub run tool.ts as B",
      "hub run tool.ts as A --contacts /B",
      ...["get /B greet", "get /B nothing", "get /B fail", "post /C nothing"].map((words) => `send ${words}`),
      ...verbs.flatMap((verb) => [`send ${verb} /B nothing`, `send ${verb} /B echo`]),
    ]);
    expect(stdout.split("\n").slice(2)).toEqual(["Hello Ada!", "ok", "ok", "ok", "ok", ""]);
    expect(stderr.replaceAll("error: failed: ", "").trimEnd().split("\n")).toEqual([
      'invalid: get needs a value, but /B answered "nothing" with a bare ok; use post, put or delete',
      "failed: Ada",
      expect.stringMatching(/^denied: /),
      ...["post", "put", "delete", "delete"].map(
        (verb) => `invalid: ${verb} needs a bare ok, but /B ran "echo" and answered with a value; use get`,
      ),
    ]);
  });

  test("hub hot on swaps in a changed file", async () => {
    const greeter = (word) => `on("greet", () => "${word}");`;
    const cwd = tempFolder({ "bar.js": greeter("old"), "bar.draft": greeter("new") });
    const hub = start(["repl"], { cwd, input: null });
    hub.child.stdin.write("hub run bar.js\nhub hot on\ngreet\n");
    await hub.until("stdout", "hot reload is on\nold\n");
    renameSync(join(cwd, "bar.draft"), join(cwd, "bar.js"));
    await hub.until("stderr", /^\[\/bar\] reloaded/m);
    hub.child.stdin.write("greet\nhub hot off\nhub exit\n");
    expect(await hub.ended).toMatchObject({
      code: 0,
      stdout: expect.stringContaining("old\nnew\nhot reload is off\n"),
    });
  });

  test("attaches to the running host, where a reply goes only to whoever asked", async () => {
    const host = await startUp();
    const first = await host.ringfence(["repl"], { input: "hub run tool.ts as Bar\nwarn last words" });
    expect(first).toMatchObject({ code: 0, stdout: "Bar is running\nok\n", stderr: "[/Bar] warn: last words\n" });
    const hub = host.start(["repl"], { input: null });
    hub.child.stdin.write("hub switch Bar\nnothing\n");
    await hub.until("stdout", "ok");
    await host.output(["invoke", "/Bar", "log", "from elsewhere"]);
    await hub.until("stderr", "[/Bar] from elsewhere");
    host.child.kill("SIGTERM");
    expect(await hub.ended).toMatchObject({
      code: 1,
      stdout: "ok\n",
      stderr: expect.stringContaining("the host has closed"),
    });
  });
});

describe.skipIf(process.platform === "win32")("on a terminal", () => {
  test("prompts, completes, gives up on Ctrl-C and remembers", async () => {
    const env = { RINGFENCE_HISTORY: join(tempFolder(), "state", "history") };
    const hub = startOnTerminal(["repl", "--own"], { cwd: GUESTS, env });
    const type = async (keys, shown) => {
      hub.child.stdin.write(keys);
      await hub.until("stdout", shown);
    };
    await type("", "hub> ");
    await type('hub run "to', '"to');
    await type("\t", 'tool.ts" ');
    await type("as Bar\r", "Bar> ");
    await type("gr", /Bar> .*gr/);
    await type("\t", /Bar> .*greet /);
    await type("Ada\r", "Hello Ada!");
    await type(" nap 29000\r", "[/Bar] napping");
    await type("\x03", "no longer waiting");
    await type("\x04", "");
    expect((await hub.ended).code).toBe(0);
    expect(readFileSync(env.RINGFENCE_HISTORY, "utf8")).toBe('hub run "tool.ts" as Bar\ngreet Ada\n');
    expect(statSync(env.RINGFENCE_HISTORY).mode & 0o777).toBe(0o600);

    const next = startOnTerminal(["repl", "--own"], { env });
    await next.until("stdout", "hub> ");
    next.child.stdin.write("\x1b[A");
    await next.until("stdout", "hub> greet Ada");
  });

  test("a reply is escaped, and ends its line", async () => {
    await output(["run", TOOL, "nothing"]);
    const { ended } = startOnTerminal(["run", TOOL, "echo", "\x1b[2Ja\nb"]);
    expect((await ended).stdout).toBe("\\u001b[2Ja\r\nb\r\n");
  });

  test("a build shows progress, and clears it", async () => {
    const cwd = tempFolder({ "slow.ts": ENDLESS_BUILD });
    const { stdout } = await startOnTerminal(["run", "slow.ts", "greet", "--compile-ms", "1000"], { cwd }).ended;
    expect(stdout).toMatch(/\d s {2}building slow\.ts/);
    expect(stdout).toContain("slow.ts\r\x1b[2Kerror: rejected: ");
  });
});

test("a line is split at spaces outside quotes", () => {
  expect(splitWords(`run  "my dir\\new.ts" as 'A' “B”`)).toEqual(["run", "my dir\\new.ts", "as", "A", "B"]);
  expect(splitFirst(' "two words"\t"a" "b" ')).toEqual(['"two words"', '"a" "b"']);
  expect(['"a" "b"', `'"a"'`, '"a\\nb"', "it's", '""'].map(unquote)).toEqual(['"a" "b"', '"a"', "a\nb", "it's", ""]);
});

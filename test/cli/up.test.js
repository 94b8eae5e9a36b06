import { existsSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { namingFlags, readHostOptions } from "#host/cli/shared/host-flags.js";
import { tempFolder } from "../support/host.js";
import { ENDLESS_BUILD, jsonLines, ringfence, start, startUp, TOOL } from "./support.js";

const ESCAPE = "\x1b]0;owned\x07\nforged";
const ESCAPED = "\\u001b]0;owned\\u0007\\nforged";

/** A host with the tool at /tool. */
async function startApp(words = []) {
  const cwd = tempFolder({ "app.json5": JSON.stringify({ tool: { module: TOOL, contacts: ["/audit"] } }) });
  return startUp(["app.json5", ...words], { cwd });
}

describe("up", () => {
  test("says where everything is", async () => {
    const cwd = tempFolder();
    const up = start(["up", "--monitor-port", "0"], { cwd, env: { RINGFENCE_LOG: "" } });
    await up.until(
      "stdout",
      /monitor +http:.*\n +dashboard +http:\/\/127\.0\.0\.1:\d+\/.*token=.*\n +data +.*\.ringfence\n/,
    );
    expect(await ringfence(["ps", "--json"], { cwd })).toMatchObject({ code: 0, stdout: "[]\n" });
    for (const words of [["up"], ["run", TOOL, "greet", "--data", ".ringfence"]]) {
      const second = await ringfence(words, { cwd });
      expect(second).toMatchObject({ code: 1, stderr: expect.stringContaining("already running") });
    }
  });

  test.each(["SIGINT", "SIGTERM"])("finishes what is in flight on %s", async (signal) => {
    const host = await startApp(["--drain-ms", "60000"]);
    const call = host.ringfence(["invoke", "/tool", "nap", "1000"]);
    await host.until("stderr", "napping");
    host.child.kill(signal);
    expect(await call).toMatchObject({ code: 0, stdout: "rested" });
    expect((await host.ended).code).toBe(0);
    expect(existsSync(join(host.data, "control.json"))).toBe(false);
  });

  test("exits at once on a second signal", async () => {
    const host = await startApp(["--drain-ms", "600000"]);
    const call = host.ringfence(["invoke", "/tool", "nap", "29000"]);
    await host.until("stderr", "napping");
    const pressing = setInterval(() => host.child.kill("SIGINT"), 100);
    const { code } = await host.ended.finally(() => clearInterval(pressing));
    expect(code).toBe(130);
    expect((await call).stderr).toContain("stopped: the host went away");
  });

  test("fails whole on a bad manifest, and frees the folder", async () => {
    const cwd = tempFolder({ "app.json5": "{ tool: { modul: 'tool.ts' } }" });
    const { code, stdout, stderr } = await ringfence(["up", "app.json5"], { cwd });
    expect([code, stdout]).toEqual([1, ""]);
    expect(stderr).toMatch(/^error: invalid: .*app\.json5.*did you mean "module"\?\n$/);
    expect(existsSync(join(cwd, ".ringfence/control.json"))).toBe(false);
  });

  test("serves /api/invoke behind credentials from the environment", async () => {
    const host = await startUp([], { env: { RINGFENCE_API: "{ type: 'bearer', token: 'open-sesame' }" } });
    await host.output(["spawn", "tool.ts", "--listen", "/tool"]);
    const call = (headers) => fetch(`${host.url}/api/invoke/tool/greet`, { method: "POST", body: "Ada", headers });
    expect((await call({})).status).toBe(401);
    expect(await (await call({ authorization: "Bearer open-sesame" })).text()).toBe("Hello Ada!");
  });

  test("stops cleanly on a signal that comes while it builds", async () => {
    const cwd = tempFolder({ "app.json5": "{ slow: { module: 'slow.ts' } }", "slow.ts": ENDLESS_BUILD });
    const up = start(["up", "app.json5", "--drain-ms", "0"], { cwd });
    await expect.poll(() => existsSync(join(cwd, ".ringfence/control.json"))).toBe(true);
    up.child.kill("SIGTERM");
    expect(await up.ended).toMatchObject({ code: 0, stdout: "" });
    expect(existsSync(join(cwd, ".ringfence/control.json"))).toBe(false);
  });

  test("serves on when nobody reads its logs", async () => {
    const host = await startApp();
    host.child.stderr.destroy();
    for (const line of ["one", "two"]) await host.output(["invoke", "/tool", "log", line]);
    expect(await host.output(["invoke", "/tool", "greet", "Ada"])).toBe("Hello Ada!");
  });

  test("reads options from the environment, under those from flags", async () => {
    const env = { RINGFENCE_WORKERS: "many", RINGFENCE_NATS_TOKEN: "hunter2", RINGFENCE_PORT: "" };
    const fail = async (words) => (await ringfence(["up", ...words], { cwd: tempFolder(), env })).stderr;
    expect(await fail([])).toMatch(
      /^error: invalid: --nats: a NATS token setting is given, but no server; (?!.*hunter2).*\n$/,
    );
    delete env.RINGFENCE_NATS_TOKEN;
    expect(await fail([])).toContain(': --workers: expected a whole number from 1 to 64, got "many"');
    expect(await fail(["--workers", "1", "absent.json5"])).toContain("absent.json5");
  });

  test.each([
    ["options.nats.tls.key: is required", "--nats-tls-key: is required"],
    ["lower options.nats.leaseMs.", "lower --nats-lease-ms."],
    ["options.nats.url: no; options.nats: no", "--nats: no; --nats: no"],
    ["options.api.token: is required", "--api token: is required"],
    ["options.secretKey[1]: no", "--secret-key[1]: no"],
    ["options.json5: line 1", "options.json5: line 1"],
  ])("names the flag in %j", (message, shown) => {
    expect(namingFlags(message)).toBe(shown);
  });

  test("turns flags into a host's options", async () => {
    const nats = { nats: "nats://a, nats://b", natsNamespace: "n", natsCredentials: "c", natsTlsCa: "ca.pem" };
    expect(await readHostOptions({ ...nats, secretKey: "k1,k2", api: "{ a: 1 }", port: "0", address: "" })).toEqual({
      port: "0",
      secretKey: ["k1", "k2"],
      api: { a: 1 },
      nats: { url: ["nats://a", "nats://b"], namespace: "n", credentials: "c", tls: { ca: "ca.pem" } },
    });
  });
});

describe("on a running host", () => {
  test("spawn, ps, reload and stop, with files named from the caller's folder", async () => {
    const host = await startUp();
    const spec = ["--contacts", "/b=tool.ts", "--listens", "/c/**", "--replicas", "2", "--memory-mb", "8"];
    expect(await host.output(["spawn", "tool.ts", "--listen", "/a", ...spec])).toBe("/a\n");
    expect(await host.output(["invoke", "/a", "send", "invoke /b greet"])).toBe("Hello Ada!");
    await expect
      .poll(() => host.output(["ps"]))
      .toMatch(/^PATH +KIND +STATE.*\n\/a +wasm +running +1 +0 +1 +0 +0 .*\n\/b .*\n$/);
    const detail = { contacts: ["/b"], limits: { memoryMb: 8 }, details: { module: TOOL, replicas: 2 } };
    expect(JSON.parse(await host.output(["ps", "/a", "--json"]))).toMatchObject(detail);
    expect(await host.output(["ps", "/a"])).toMatch(/^commands +greet, .*odd\\u202ename/m);
    expect(await host.output(["reload", "/a"])).toBe("reloaded /a\n");
    expect(await host.output(["stop", "/a"])).toBe("stopped /a\n");
    expect((await host.ringfence(["invoke", "/a", "greet"])).stderr).toMatch(/^error: not-found: /);
  });

  test("reload applies a manifest's changes, given its file", async () => {
    const manifest = (key) => JSON.stringify({ [key]: { target: "/services/timer", millis: 60_000 } });
    const cwd = tempFolder({ "app.json5": manifest("old") });
    const host = await startUp(["app.json5"], { cwd });
    writeFileSync(join(cwd, "app.json5"), manifest("new"));
    expect(await host.output(["reload", "app.json5"], { cwd })).toBe("reloaded app.json5\n");
    expect(JSON.parse(await host.output(["ps", "--json"]))).toMatchObject([{ path: "/new" }]);
  });

  test("what is spawned returns after a restart, unless --no-persist", async () => {
    const first = await startUp();
    await first.output(["spawn", "tool.ts", "--listen", "/kept"]);
    await first.output(["spawn", "tool.ts", "--listen", "/passing", "--no-persist"]);
    first.child.kill("SIGKILL");
    await first.ended;
    expect((await first.ringfence(["ps"])).stderr).toContain("no host is running");
    expect((await startUp([], { data: first.data })).services).toEqual(["/kept"]);
  });

  test("listen shows each message on one harmless line", async () => {
    const host = await startApp();
    expect(await host.output(["event", "/audit", "unheard"])).toBe("0 listeners\n");
    const [text, json] = [[], ["--json"]].map((words) => host.start(["listen", "/audit", "-n", "3", ...words]));
    await Promise.all([text.until("stderr", "listening"), json.until("stderr", "listening")]);
    await host.output(["invoke", "/tool", "send", "event /audit seen"]);
    expect(await host.output(["event", "/audit", "odd", ESCAPE, "--json"])).toBe('{"listeners":2}\n');
    await host.output(["event", "/audit", "raw", "-"], { input: Buffer.of(255, 0) });
    const lines = (await text.ended).stdout.split("\n").map((line) => line.replace(/^\S+ | \[[0-9a-f]{16}\]/g, ""));
    expect(lines).toEqual(["/tool seen Ada", `/host odd ${ESCAPED}`, "/host raw <2 bytes: ff00>", ""]);
    expect(jsonLines((await json.ended).stdout)).toMatchObject([
      { sender: "/tool" },
      { text: ESCAPE },
      { base64: "/wA=" },
    ]);
  });

  test("listen --count fails if the host closes first", async () => {
    const host = await startUp();
    const listener = host.start(["listen", "/audit", "--count", "2"]);
    await listener.until("stderr", "listening");
    host.child.kill("SIGTERM");
    expect(await listener.ended).toMatchObject({ code: 1, stderr: expect.stringContaining("after 0 of the 2") });
  });

  test("invoke --callback prints the cid that the outcome carries", async () => {
    const host = await startApp();
    const results = host.start(["listen", "/results", "--count", "1", "--json"]);
    await results.until("stderr", "listening");
    const cid = (await host.output(["invoke", "/tool", "greet", "Ada", "--callback", "/results:done"])).trim();
    expect(jsonLines((await results.ended).stdout)).toMatchObject([{ command: "done", cid }]);
    expect((await host.ringfence(["invoke", "/tool", "nap", "9000", "--timeout-ms", "50"])).stderr).toMatch(
      /^error: (failed: )?timeout/,
    );
  });

  test("publish keeps a message until its service is up", async () => {
    const host = await startUp();
    const words = ["publish", "/later", "log", "delivered", "--idempotency-key", "k", "--priority", "3"];
    const id = await host.output(words);
    expect(JSON.parse(await host.output([...words, "--json"]))).toEqual({ id: id.trim() });
    await host.output(["spawn", "tool.ts", "--listen", "/later"]);
    await host.until("stderr", '"text":"delivered"');
  });

  test("logs filters by path, cid and level, and follows until the host closes", async () => {
    const host = await startApp();
    const cid = await host.output(["invoke", "/tool", "log", ESCAPE]);
    await host.output(["invoke", "/tool", "warn", "careful"]);
    expect((await host.output(["logs", "--cid", cid])).replace(/^\S+ /, "")).toBe(`info  /tool [${cid}] ${ESCAPED}\n`);
    expect(jsonLines(await host.output(["logs", "--level", "warn", "--json"]))).toMatchObject([{ text: "careful" }]);
    expect(await host.output(["logs", "/other/**"])).toBe("");
    await host.until("stderr", /careful.*\n/);
    expect(jsonLines(host.seen().stderr)).toContainEqual({
      time: expect.any(Number),
      level: "info",
      path: "/tool",
      cid,
      text: ESCAPED,
    });

    const [following, leaving] = [1, 2].map(() => host.start(["logs", "/tool", "-f", "-n", "1"]));
    await Promise.all([following.until("stdout", "careful"), leaving.until("stdout", "careful")]);
    leaving.child.stdout.destroy();
    await host.output(["invoke", "/tool", "log", "news"]);
    expect(await leaving.ended).toMatchObject({ code: 0, stderr: "" });
    host.child.kill("SIGTERM");
    expect(await following.ended).toMatchObject({ code: 0, stdout: expect.stringMatching(/^.*careful\n.*news\n$/) });
  });
});

import { describe, expect, test } from "vitest";
import { ACTOR, ask, perform, spawnActor, spawnChild } from "../support/actor.js";
import { failure, gather } from "../support/host.js";
import { lacksNats } from "./nats.js";
import { expectLogged, list, outcome, SECRET_KEY, spread, useNats } from "./setting.js";

const nats = useNats();
const SPAWNER = { contacts: ["/services/wasm"] };

describe.skipIf(lacksNats)("across hosts", () => {
  test("a guest reaches only its contacts, and is refused in the same words whoever is there", async () => {
    const [a, b] = await nats.cluster("a", "b");
    await spawnActor(a, "/caller", { contacts: ["/open"] });
    const before = await perform(a, "/caller", "invoke /secret echo");
    await spawnActor(b, "/open");
    const heard = gather(b, "/secret");
    await spread(b);
    expect(before).toMatch(/^!denied/);
    expect(await perform(a, "/caller", "invoke /secret echo")).toBe(before);
    expect(await perform(a, "/caller", "event /secret echo")).toBe(before);
    expect(await perform(a, "/caller", "invoke /open invoke /secret echo")).toMatch(/^!denied: \/open may not/);
    expect(heard).toEqual([]);
  });

  test("a grant holds once it is made, and ends once it is revoked", async () => {
    const [a, b] = await nats.cluster("a", "b");
    await Promise.all([spawnActor(a, "/caller"), spawnActor(b, "/giver")]);
    await perform(b, "/giver", "grant /caller");
    expect(await perform(a, "/caller", "invoke /giver echo in")).toBe("in");
    await perform(b, "/giver", "revoke /caller");
    expect(await perform(a, "/caller", "invoke /giver echo in")).toMatch(/^!denied/);
  });

  test("copies of a guest reach each other's children, and may each have their own", async () => {
    const [a, b] = await nats.cluster("a", "b");
    await Promise.all([a, b].map((host) => spawnActor(host, "/me", SPAWNER)));
    await spawnChild(a, "/me", { listen: "/me/child", config: { on: "a" } });
    expect(await perform(b, "/me", "invoke /me/child config")).toBe('{"on":"a"}');
    expect(await spawnChild(b, "/me", { listen: "/me/child", config: { on: "b" } })).toBe("/me/child");
    expect(await perform(b, "/me", "invoke /me/child config")).toBe('{"on":"b"}');
  });

  test("no guest listens or mounts where another host serves", async () => {
    const [a, b] = await nats.cluster("a", "b");
    await spawnActor(a, "/me", { ...SPAWNER, listens: ["/invited"] });
    gather(b, "/me/heard");
    await Promise.all([spawnActor(b, "/me/theirs"), spawnActor(b, "/invited")]);
    for (const path of ["/me/theirs", "/me/theirs/below", "/me/heard", "/invited"]) {
      expect(await perform(a, "/me", `listen ${path}`), path).toMatch(/^!denied/);
      expect(await perform(a, "/me", `child ${path}`), path).toMatch(/^!(denied|invalid)/);
    }
    expect(await perform(a, "/me", "listen /me/free")).toBe("ok");
  });

  test("a guest that was there first gives way to a service that a host spawns", async () => {
    const [a, b, c] = await nats.cluster("a", "b", "c");
    await spawnActor(a, "/me", SPAWNER);
    await perform(a, "/me", "listen /me/heard ; child /me/taken");
    await spawnActor(b, "/me/heard");
    await spawnActor(b, "/me/taken", { config: { is: "rightful" } });
    for (const host of [a, b, c]) {
      expect(await host.event("/me/heard", "record", "secret")).toBe(1);
      expect(await ask(host, "/me/taken", "config")).toBe('{"is":"rightful"}');
    }
    expect(await ask(a, "/me", "recorded")).toBe("");
    expect(await perform(a, "/me", "invoke /me/taken echo")).toMatch(/^!denied/);
    await expectLogged(a, /another service has its path on the host b/);
  });

  test("a contact that runs elsewhere is launched again only by a host", async () => {
    const [a, b] = await nats.cluster("a", "b");
    for (const host of [a, b]) await spawnActor(host, "/user", { contacts: [{ path: "/helper", module: ACTOR }] });
    expect((await list(a)).filter(({ path }) => path === "/helper").map(({ host }) => host)).toEqual(["a", "b"]);
  });

  test("what a built-in mounted acts with the rights of its remote requester", async () => {
    const [a, b] = await nats.cluster("a", "b");
    await b.invoke("/services/timer", "spawn", { millis: 20, listen: "/clock" });
    await b.invoke("/services/crypto", "spawn", { listen: "/vault", key: SECRET_KEY });
    await spawnActor(a, "/user", { contacts: ["/clock"] });
    expect(await perform(a, "/user", 'invoke /clock echo {"echo":"/secret"}')).toMatch(/^!denied: \/user may not/);
    expect(await perform(a, "/user", 'invoke /clock echo {"echo":"*"}')).toBe("ok");
    await expect.poll(() => ask(a, "/user", "recorded")).toMatch(/^\/clock,\/clock/);
    expect(await ask(a, "/vault", "decrypt", await ask(a, "/vault", "encrypt", "plain"))).toBe("plain");
  });

  test("the host's own paths stay on each host, and a guest lists only its own descendants", async () => {
    const [a, b] = await nats.cluster("a", "b");
    gather(b, "/host");
    await spawnActor(b, "/other");
    await spawnActor(a, "/me", SPAWNER);
    expect(await a.event("/host", "hello")).toBe(0);
    expect(await a.event("/services/wasm", "list")).toBe(1);
    expect(await perform(a, "/me", "invoke /services/wasm list")).toBe("[]");
  });

  test("no path or command is part of a subject", async () => {
    const hosts = await nats.cluster("a", "b");
    const [a, b] = hosts;
    const spy = await nats.connect(hosts.namespace);
    const subjects = new Set();
    spy.nats.subscribe(">", { callback: (_error, { subject }) => subjects.add(subject) });
    await spy.nats.flush();
    b.listen("/a.b/_INBOX.x", ({ command }) => command);
    await spread(b);
    for (const command of [">", "*", "$SYS.REQ.SERVER.PING", "$JS.API.INFO", "a b", "x".repeat(128)]) {
      expect(await ask(a, "/a.b/_INBOX.x", command)).toBe(command);
    }
    for (const target of ["/>", "/a.b/*", "/$SYS"]) expect((await failure(a.invoke(target, "x"))).code).toBe("invalid");
    expect(await outcome(a.invoke("/a/b/_INBOX/x", "x"))).toBe("!not-found");
    await spy.nats.flush();
    expect([...subjects].filter((subject) => /\.host\.[0-9a-f]{16}\.data$/.test(subject))).toHaveLength(2);
    const fixed = /^ringfence\.\w+\.(beat|host\.\w{16}\.(beat|data)|inbox\.\w+\.\w+)$|^\$JS\.[A-Z.]+RINGFENCE_\w+$/;
    expect([...subjects].filter((subject) => !fixed.test(subject) && !subject.startsWith("$JS.EVENT."))).toEqual([]);
  });
});

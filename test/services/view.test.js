import { expect, test } from "vitest";
import { PARROT } from "../admin/setting.js";
import { failure, gather, startHost } from "../support/host.js";

const VIEW = "/services/view";

const frag = (host, fragment) => host.invoke(VIEW, "frag", { fragment });
const scene = async (host, query) => (await host.invoke(VIEW, "scene", query)).json();
const scenes = async (host) => (await host.invoke(VIEW, "scenes")).json();

/** A guest in an app of its own, as a function that has it send to the view. */
async function tenant(host, listen, contacts = []) {
  await host.spawn({ module: PARROT, listen, contacts: [VIEW, ...contacts] });
  return async (command, body) =>
    (await host.invoke(listen, "relay", `${VIEW} ${command} ${JSON.stringify(body)}`)).text();
}

test("frag adds a node, then changes only what it names", async () => {
  const host = await startHost();
  await frag(host, { path: "/ball", kind: "sphere", xyz: [1, "2", -3.5], color: "#F80" });
  await frag(host, { path: "/ball", ypr: [0.5, 0, 0] });
  expect((await scene(host)).nodes).toEqual([
    { path: "/ball", kind: "sphere", whd: [1, 1, 1], ypr: [0.5, 0, 0], xyz: [1, 2, -3.5], color: "#ff8800", text: "" },
  ]);
  for (const [color, spelt] of [
    [0xff, "#0000ff"],
    [0, "#000000"],
    [" Red ", "#ff0000"],
    ["#A0B1C2", "#a0b1c2"],
  ]) {
    await frag(host, { path: "/ball", color });
    expect((await scene(host)).nodes[0].color).toBe(spelt);
  }
});

test.each([
  [undefined, /^fragment: is required/],
  [{ kind: "cube" }, /^fragment.path: is required/],
  [{ path: "box" }, /^fragment.path: .*begin it with/],
  [{ path: "/a", kind: "cone" }, /^fragment.kind: .*cube, sphere, plane, text/],
  [{ path: "/a", colour: "red" }, /did you mean "color"/],
  [{ path: "/a", color: "url(x)" }, /^fragment.color: /],
  [{ path: "/a", xyz: [1, 2] }, /^fragment.xyz: expected three numbers/],
  [{ path: "/a", xyz: [1, null, 2] }, /^fragment.xyz: expected three numbers/],
  [{ path: "/a", xyz: [1, 1e300, 2] }, /^fragment.xyz.1: /],
  [{ path: "/a", whd: [-1, 1, 1] }, /^fragment.whd.0: /],
  [{ path: "/a", text: "x".repeat(201) }, /^fragment.text: keep it to 200/],
])("the fragment %j is refused by name", async (fragment, why) => {
  const host = await startHost();
  expect(await failure(frag(host, fragment))).toMatchObject({ code: "invalid", message: expect.stringMatching(why) });
  expect(await scenes(host)).toEqual([]);
});

test("remove takes a node with those below it, and a reader is sent only what changed", async () => {
  const host = await startHost();
  for (const path of ["/car", "/car/wheel", "/cart"]) await frag(host, { path });
  const { revision } = await scene(host);
  expect(await scene(host, { after: revision })).toEqual({ revision, whole: false, nodes: [] });
  await frag(host, { path: "/car", color: "red" });
  expect(await scene(host, { after: revision })).toMatchObject({ whole: false, nodes: [{ path: "/car" }] });
  expect((await host.invoke(VIEW, "remove", { path: "/car" })).json()).toEqual({ removed: 2 });
  expect(await scene(host, { after: revision })).toMatchObject({ whole: true, nodes: [{ path: "/cart" }] });
  expect((await host.invoke(VIEW, "remove", { fragment: { path: "/car" } })).json()).toEqual({ removed: 0 });
});

test("a full scene refuses new nodes, and no other scene notices", async () => {
  const host = await startHost();
  const send = await tenant(host, "/a");
  await Promise.all(Array.from({ length: 1024 }, (_, index) => frag(host, { path: `/n${index}` })));
  expect((await failure(frag(host, { path: "/more" }))).code).toBe("busy");
  await frag(host, { path: "/n0", color: "red" });
  expect(await send("frag", { fragment: { path: "/more" } })).toBe("");
});

test("an app cannot see, change or play another's scene, and its own ends with it", async () => {
  const host = await startHost();
  const [a, b] = [await tenant(host, "/a"), await tenant(host, "/b")];
  await a("frag", { fragment: { path: "*box", color: "red" } });
  await b("frag", { fragment: { path: "/a/box", color: "blue" } });
  expect(await b("remove", { path: "/a" })).toBe('{"removed":1}');
  expect(JSON.parse(await a("scene", {})).nodes).toMatchObject([{ path: "/a/box", color: "#ff0000" }]);
  expect(await b("scene", { app: "/a" })).toMatch(/^denied/);
  expect(await b("remove", { app: "/a", path: "/a" })).toMatch(/^invalid/);
  expect(await b("scenes", {})).toMatch(/^denied/);
  expect(await b("pointer", { app: "/a", type: "click" })).toMatch(/^denied/);
  expect(await b("key", { app: "/a", type: "down", key: "x" })).toMatch(/^denied/);
  await host.stop("/a");
  await expect.poll(() => scenes(host)).toEqual([{ app: "/b", nodes: 0, echo: [] }]);
});

test("input goes to the scene's echoes, which must be contacts", async () => {
  const host = await startHost();
  const [heard, other] = [gather(host, "/input"), gather(host, "/other")];
  const [a, b] = [await tenant(host, "/a", ["/input"]), await tenant(host, "/b", ["/other"])];
  expect(await a("echo", { echo: "/other" })).toMatch(/^denied/);
  await a("echo", { echo: "/input" });
  await a("echo", { echo: "/input" });
  await b("echo", { echo: "/other" });
  await a("frag", { fragment: { path: "*box" } });

  const click = { app: "/a", type: "click", node: "/a/box", xyz: [0, 0, 0.5] };
  expect((await host.invoke(VIEW, "pointer", click)).json()).toEqual({ listeners: 1 });
  await host.invoke(VIEW, "key", { app: "/a", type: "down", key: "ArrowUp", node: "/gone" });
  await expect
    .poll(() => heard.map((message) => [message.sender, message.command, message.json()]))
    .toEqual([
      [VIEW, "pointer", { type: "click", node: "/a/box", xyz: [0, 0, 0.5], button: 0 }],
      [VIEW, "key", { type: "down", node: null, key: "ArrowUp" }],
    ]);
  expect(other).toEqual([]);
});

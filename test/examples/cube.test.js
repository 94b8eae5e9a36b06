import { join } from "node:path";
import { expect, test } from "vitest";
import { startHost } from "../support/host.js";

const VIEW = "/services/view";

test("the cube turns on each tick, and changes colour only when it is clicked", async () => {
  const host = await startHost();
  await host.load(join(import.meta.dirname, "../../examples/cube/app.json5"));
  const box = async () =>
    (await host.invoke(VIEW, "scene", { app: "/cube" })).json().nodes.find(({ path }) => path === "/cube/box");
  const first = await box();
  expect(first).toMatchObject({ kind: "cube", color: "#2dd4bf" });
  await expect.poll(async () => (await box()).ypr[0]).toBeGreaterThan(first.ypr[0]);

  await host.invoke(VIEW, "key", { app: "/cube", type: "down", key: "a" });
  await host.invoke(VIEW, "pointer", { app: "/cube", type: "move", node: "/cube/box" });
  await host.invoke(VIEW, "pointer", { app: "/cube", type: "click" });
  for (const color of ["#f59e0b", "#f43f5e"]) {
    await host.invoke(VIEW, "pointer", { app: "/cube", type: "click", node: "/cube/box" });
    await expect.poll(async () => (await box()).color).toBe(color);
  }
  expect(host.logged).toEqual([]);
});

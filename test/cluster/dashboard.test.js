import { describe, expect, test } from "vitest";
import { lacksChromium, useBrowser } from "../admin/browser.js";
import { startControlled } from "../admin/setting.js";
import { spawnActor } from "../support/actor.js";
import { lacksNats } from "./nats.js";
import { LONG_LEASE_MS, list, SECRET_KEY, useNats } from "./setting.js";

const nats = useNats();

describe.skipIf(lacksNats || lacksChromium)("the dashboard", () => {
  const open = useBrowser();

  test("shows every host's copy of a service, and stops only the one that is shown", async () => {
    const hosts = await nats.cluster("far");
    const options = { url: nats.server.url, namespace: hosts.namespace, name: "near", leaseMs: LONG_LEASE_MS };
    const { host, control } = await startControlled({ nats: options, secretKey: SECRET_KEY });
    for (const each of [host, ...hosts]) await spawnActor(each, "/actor");
    const page = await open(control.link);
    const stopOn = async (name) => {
      await page.tab("Services");
      await page.row(name).getByRole("link", { name: "/actor" }).click();
      await page.push("Stop");
    };
    const running = async () => (await list(host)).map((service) => service.host);
    await stopOn("far");
    await page.sees('"far" is not this host');
    expect(await running()).toEqual(["far", "near"]);
    await stopOn("near");
    await expect.poll(running).toEqual(["far"]);
  });
});

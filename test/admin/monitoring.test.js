import { existsSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { startControl } from "#host/admin/control.js";
import { Host } from "#host/embedding/host.js";
import { failure, startHost } from "../support/host.js";
import { ask, PARROT, startControlled } from "./setting.js";

async function samples({ control, authorized }) {
  const { text, headers } = await ask(`${control.url}/metrics`, { headers: authorized });
  expect(headers["content-type"]).toMatch("version=0.0.4");
  const lines = text.split("\n").filter((line) => line && !line.startsWith("#"));
  return Object.fromEntries(lines.map((line) => line.split(/ (?=\S+$)/)).map(([name, value]) => [name, Number(value)]));
}

test("health follows the host from its start to its drain, with no token", async () => {
  const host = await startHost();
  const control = await startControl(Host.contextOf(host));
  const health = () => ask(`${control.url}/health`).then(({ status, json }) => [status, json().status]);
  expect(await health()).toEqual([503, "starting"]);
  await control.restore();
  expect(await health()).toEqual([200, "ok"]);

  let finish;
  host.listen(
    "/slow",
    () =>
      new Promise((resolve) => {
        finish = resolve;
      }),
  );
  const call = host.invoke("/slow", "work");
  await expect.poll(() => finish).toBeDefined();
  const closed = host.close();
  expect(await health()).toEqual([503, "stopping"]);
  finish();
  await Promise.all([call, closed]);
});

test("metrics count what services and topics did, and forget a stopped service", async () => {
  const setting = await startControlled();
  const { host, client } = setting;
  await host.spawn({ module: PARROT, listen: "/parrot" });
  await host.invoke("/parrot", "say");
  await failure(host.invoke("/parrot", "crash"));
  await host.invoke("/parrot", "say");
  const id = await client.publish("/later", "work", "1", { priority: 3, idempotencyKey: "once" });
  expect(await client.publish("/later", "work", "1", { idempotencyKey: "once" })).toBe(id);
  await client.publish("/later", "work", "2");

  const of = (name) => `ringfence_service_${name}{path="/parrot",app="/parrot",kind="wasm"}`;
  await expect
    .poll(() => samples(setting))
    .toMatchObject({
      [of("messages_total")]: 3,
      [of("failures_total")]: 1,
      [of("restarts_total")]: 1,
      [of("up")]: 1,
      'ringfence_topic_queued_messages{topic="/later"}': 2,
      ringfence_workers: 1,
      ringfence_store_up: 1,
    });
  const now = await samples(setting);
  for (const name of [of("cpu_seconds_total"), of("memory_bytes"), "process_resident_memory_bytes"]) {
    expect(now[name], name).toBeGreaterThan(0);
  }
  await host.stop("/parrot");
  expect(Object.keys(await samples(setting)).join()).not.toMatch("/parrot");
});

test("the metrics token outlasts a restart, and opens nothing else", async () => {
  const { host, data } = await startControlled();
  const file = join(data, "metrics.token");
  const headers = { authorization: `Bearer ${readFileSync(file, "utf8").trim()}` };
  expect(statSync(file).mode & 0o777).toBe(0o600);
  await host.close();
  const { control } = await startControlled({ data });
  expect((await ask(`${control.url}/metrics`)).status).toBe(401);
  expect((await ask(`${control.url}/metrics`, { headers })).status).toBe(200);
  expect((await ask(`${control.url}/v1/logs`, { headers })).status).toBe(401);
});

test("the monitor port has health and metrics under any name, and nothing else", async () => {
  const { control, data, authorized } = await startControlled({ monitorPort: 0 });
  const scraper = { authorization: `Bearer ${readFileSync(join(data, "metrics.token"), "utf8").trim()}` };
  const status = async (path, headers) =>
    (await ask(control.monitorUrl + path, { headers: { host: "shop.test", ...headers } })).status;
  expect([await status("/health"), await status("/metrics", scraper)]).toEqual([200, 200]);
  expect([await status("/metrics"), await status("/metrics", authorized)]).toEqual([401, 401]);
  for (const path of ["/", "/v1/host", "/v1/logs", "/v1/proof?challenge=a"]) {
    expect(await status(path, authorized), path).toBe(404);
  }

  const other = Host.contextOf(await startHost());
  const { port } = new URL(control.monitorUrl);
  expect((await failure(startControl(other, { monitorPort: port }))).message).toMatch(`monitor port, ${port}, is in`);
  expect(existsSync(join(other.settings.data, "control.json"))).toBe(false);
  expect((await failure(startControl(other, { monitorPort: "9,400" }))).message).toMatch(/^--monitor-port: /);
});

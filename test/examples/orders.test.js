import { execFile } from "node:child_process";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { expect, onTestFinished, test, vi } from "vitest";
import { startProvider } from "../../examples/orders/provider.js";
import { failure, startHost, tempFolder } from "../support/host.js";

const example = (name) => fileURLToPath(new URL(`../../examples/orders/${name}`, import.meta.url));
const ORDER = { id: "A1", item: "tea", card: "4242 4242 4242" };

async function provide() {
  const provider = await startProvider("the provider's token");
  vi.stubEnv("PAYMENTS_URL", provider.url);
  vi.stubEnv("PAYMENTS_TOKEN", "the provider's token");
  onTestFinished(() => void provider.close());
  onTestFinished(() => vi.unstubAllEnvs());
  return provider;
}

async function openShop(options) {
  const host = await startHost(options);
  await host.load(example("app.json5"));
  return { host, ask: async (command, body) => (await host.invoke("/shop/desk", command, body)).text() };
}

test("an order outlasts an outage and a restart, and its card is never on disk", async () => {
  const [provider, data] = [await provide(), tempFolder()];
  provider.outages = 1000;
  const before = await openShop({ data });
  expect([await before.ask("place", ORDER), await before.ask("place", ORDER)]).toEqual(["accepted", "accepted"]);
  await expect.poll(() => provider.outages).toBeLessThan(1000);
  await before.host.close();
  const stored = readdirSync(data)
    .map((name) => readFileSync(join(data, name), "latin1"))
    .join();
  expect(stored).toContain('"item":"tea"');
  expect(stored).not.toContain(ORDER.card);

  provider.outages = 0;
  const { ask } = await openShop({ data });
  await expect.poll(() => ask("status", "A1")).toBe("shipped from /shop/warehouses/south");
  expect([...provider.charges]).toEqual([["A1", { card: ORDER.card, item: "tea" }]]);
});

test("a warehouse that is down is passed over, and an item that none has is refused", async () => {
  await provide();
  const { host, ask } = await openShop();
  await host.stop("/shop/warehouses/south");
  await ask("place", ORDER);
  await expect.poll(() => ask("status", "A1")).toBe("shipped from /shop/warehouses/north");
  expect((await failure(ask("place", { ...ORDER, id: "A2", item: "gold" }))).message).toBe(
    "no warehouse can send gold",
  );
});

// Last, so that its guests are in the cache: a loaded machine may not compile them within the default time.
test("it prints what its README shows", async () => {
  const { stdout } = await promisify(execFile)(process.execPath, [example("run.js")]);
  expect(readFileSync(example("README.md"), "utf8")).toContain(`\`\`\`text\n${stdout}\`\`\``);
});

import { execFile } from "node:child_process";
import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { expect, onTestFinished, test, vi } from "vitest";
import { startBilling } from "../../examples/phones/billing.js";
import { startHost } from "../support/host.js";

const example = (name) => fileURLToPath(new URL(`../../examples/phones/${name}`, import.meta.url));
const phone = (number) => ({ imei: "490154203237518", number });

test("a bill keeps 64-bit sums, and an upstream's bad answer becomes 502", async () => {
  const balances = new Map([
    ["+1555", 2n ** 53n],
    ["556", 1],
  ]);
  const billing = await startBilling("theirs", balances);
  onTestFinished(() => void billing.close());
  onTestFinished(() => vi.unstubAllEnvs());
  vi.stubEnv("BILLING_URL", billing.url).stubEnv("BILLING_TOKEN", "theirs").stubEnv("PHONES_TOKEN", "ours");
  const host = await startHost();
  await host.load(example("app.json5"));
  const send = (path, options) =>
    fetch(`${host.url}/api/users/${path}`, { headers: { Authorization: "Bearer ours" }, ...options });

  const put = { method: "PUT", body: JSON.stringify({ office: null, phones: [phone("+1 555"), phone("556")] }) };
  expect((await send("𝒜da", { ...put, headers: {} })).status).toBe(401);
  expect([(await send("𝒜da", put)).status, (await send("𝒜da", put)).status]).toEqual([201, 200]);
  expect(await (await send("𝒜da")).json()).toMatchObject({ name: "𝒜da", office: null });
  expect(await (await send("𝒜da/bill?priority=high")).text()).toContain('"totalCents":9007199254740993');
  expect(billing.requests).toEqual(["/api/billing/%2B1555?priority=high", "/api/billing/556?priority=high"]);

  balances.set("556", '"plenty"');
  expect((await send("𝒜da/bill")).status).toBe(502);
  expect(host.logged.map(({ text }) => text).join()).toContain("/balance_cents: expected an integer, got a string");
  balances.delete("556");
  expect((await send("𝒜da/bill")).status).toBe(502);
});

// Last, so that its guests are in the cache: a loaded machine may not compile them within the default time.
test("it prints what its README shows", async () => {
  const { stdout } = await promisify(execFile)(process.execPath, [example("run.js")]);
  expect(readFileSync(example("README.md"), "utf8")).toContain(`\`\`\`text\n${stdout}\`\`\``);
});

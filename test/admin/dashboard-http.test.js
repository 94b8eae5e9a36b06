import { once } from "node:events";
import { createServer } from "node:http";
import { describe, expect, onTestFinished, test } from "vitest";
import { describeService } from "../support/host.js";
import { lacksChromium, useBrowser } from "./browser.js";
import { startControlled } from "./setting.js";

const SECRET = "s3cret-0123456789";

async function fill(page, values) {
  for (const [label, value] of Object.entries(values))
    await page.getByRole("dialog").getByLabel(label).first().fill(value);
}

async function submit(page, label) {
  await page.push(label);
  await page.getByRole("dialog").waitFor({ state: "detached" });
}

/** Every body that the control API gives the page from now on. */
async function overhear(page) {
  await page.evaluate(() => {
    const { fetch } = window;
    window.overheard = [];
    window.fetch = async (...request) => {
      const response = await fetch(...request);
      window.overheard.push(await response.clone().text());
      return response;
    };
  });
  return () => page.evaluate(() => window.overheard.join());
}

describe.skipIf(lacksChromium)("the dashboard's forms", () => {
  const open = useBrowser();

  test("create, edit and delete a channel, whose credentials are kept and never shown", async () => {
    const manifest = { fixed: { target: "/services/http", route: "/fixed", echo: "/cart" } };
    const { host, control } = await startControlled({ manifest });
    host.listen("/cart", () => ({ items: 2 }));
    const status = async (route, token = SECRET) =>
      (await fetch(host.url + route, { headers: { authorization: `Bearer ${token}` } })).status;
    const page = await open(control.link);
    await page.tab("HTTP");
    await page.row("/fixed").getByText("from a manifest").waitFor();
    const overheard = await overhear(page);

    await page.push("New channel");
    await fill(page, { Route: " /api/cart ", "Service to call": "/cart" });
    await page.getByLabel("Security").selectOption("bearer");
    await fill(page, { Secret: SECRET });
    await submit(page, "Create");
    expect([await status("/api/cart"), await status("/api/cart", "wrong")]).toEqual([200, 401]);

    await page.push("Edit", page.row("/api/cart"));
    await fill(page, { Route: "/fixed" });
    await page.push("Save");
    await page.getByRole("dialog").getByRole("alert").waitFor();
    expect([await status("/api/cart"), await status("/api/cart", "wrong")]).toEqual([200, 401]);

    await fill(page, { Route: "/api/basket" });
    await submit(page, "Save");
    expect([await status("/api/basket"), await status("/api/basket", "wrong"), await status("/api/cart")]).toEqual([
      200, 401, 404,
    ]);

    await page.push("Delete", page.row("/api/basket"));
    await page.row("/api/basket").waitFor({ state: "detached" });
    expect(await status("/api/basket")).toBe(404);
    expect(await overheard()).toMatch("/api/basket");
    expect(await overheard()).not.toMatch(SECRET);
  });

  test("create and edit a connection, which returns after a restart", async () => {
    const seen = [];
    const upstream = createServer(({ url, headers }, response) => {
      seen.push([url, headers["x-key"]]);
      response.end();
    });
    await once(upstream.listen(0, "127.0.0.1"), "listening");
    onTestFinished(() => upstream.close().closeAllConnections());
    const { host, control, data } = await startControlled();
    const page = await open(control.link);
    await page.tab("HTTP");
    const overheard = await overhear(page);

    await page.push("New connection");
    const url = `http://127.0.0.1:${upstream.address().port}/bills?key=${SECRET}`;
    await fill(page, { URL: url, "Its own path": "/billing", Headers: "X-Key" });
    await page.push("Create");
    await page.sees("write line 1 as name: value");
    await fill(page, { Headers: `X-Key: ${SECRET}` });
    await submit(page, "Create");
    await page.push("Edit", page.row("/billing"));
    await fill(page, { Timeout: "25000", "More settings": '{"methods": ["GET"]}' });
    await submit(page, "Save");
    await page.row("/billing").getByText("25 s").waitFor();
    expect(await overheard()).not.toMatch(SECRET);

    await host.close();
    const next = await startControlled({ data });
    await next.host.invoke("/billing", "GET");
    expect(seen).toEqual([[`/bills?key=${SECRET}`, SECRET]]);
    expect(await describeService(next.host, "/billing")).toMatchObject({
      commands: ["GET"],
      details: { timeoutMs: 25_000 },
    });
  });
});

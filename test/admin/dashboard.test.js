import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { describeService, failure, gather, tempFolder } from "../support/host.js";
import { lacksChromium, useBrowser } from "./browser.js";
import { PARROT, startControlled } from "./setting.js";

const SHOP = { path: "/shop", contacts: ["/shop/**"], cart: { module: PARROT }, stock: { module: PARROT } };

describe.skipIf(lacksChromium)("the dashboard", () => {
  const open = useBrowser();

  test("shows services with live figures, and stops one", async () => {
    const { host, control } = await startControlled({ manifest: SHOP });
    const page = await open(control.link);
    await page.row("/shop/cart").getByText("running").waitFor();
    expect(await page.getByRole("columnheader", { name: "Host" }).count()).toBe(0);
    await failure(host.invoke("/shop/cart", "crash", "out of tea"));
    const busyCart = async () => {
      await host.invoke("/shop/cart", "say");
      return page.row("/shop/cart").innerText();
    };
    await expect.poll(busyCart).toMatch(/[1-9][\d.]*\/s\s+[\d.]+ [µm]s\s+[\d.]+%\s+[\d.]+ [KM]iB\s+\d\s+1\s+1$/);
    expect(await page.locator(".chart .line").first().getAttribute("d")).toMatch(/^M[\d.]+,[\d.]+L/);

    await page.getByRole("link", { name: "/shop/cart" }).click();
    await page.sees("out of tea");
    await page.push("Stop");
    await page.sees(/^1 service$/);
    expect(await describeService(host, "/shop/cart")).toBeUndefined();
    await host.close();
    await page.getByText("Disconnected").waitFor();
  });

  test("draws who talks to whom, cycles included", async () => {
    const { host, control } = await startControlled({ manifest: SHOP });
    await host.invoke("/shop/cart", "relay", "/shop/stock say");
    await host.invoke("/shop/stock", "relay", "/shop/cart say");
    const page = await open(control.link);
    await page.tab("Graph");
    await expect
      .poll(async () => (await page.locator(".edge").allTextContents()).sort())
      .toEqual(["/host → /shop/cart", "/host → /shop/stock", "/shop/cart → /shop/stock", "/shop/stock → /shop/cart"]);
    await page.locator(".node", { hasText: "/shop/stock" }).click();
    await page.getByRole("heading", { name: "/shop/stock" }).waitFor();
  });

  test("calls a command, and finds its logs by cid and by service", async () => {
    const { host, control } = await startControlled({ manifest: SHOP });
    await host.invoke("/shop/cart", "log", "an earlier line");
    const page = await open(control.link);
    await page.tab("Call");
    const call = async (command, body) => {
      await page.getByLabel("Command").fill(command);
      await page.getByLabel("Body").fill(body);
      await page.push("Send");
    };
    await page.getByLabel("Path").fill("/shop/cart");
    await call("relai", "");
    await page.sees('did you mean "relay"?');
    await call("say", '{"id":9007199254740993}');
    await page.locator("pre", { hasText: "9007199254740993" }).waitFor();
    await call("relay", "/shop/stock log from the form");
    await page.locator("pre").waitFor({ state: "detached" });
    await page.locator(".cid").click();

    const lines = () => page.locator(".entry .text").allTextContents();
    await expect.poll(lines).toEqual(["from the form"]);
    await page.getByLabel("Correlation id").fill("");
    await page.getByLabel("Service, or").fill("/shop/cart");
    await expect.poll(lines).toEqual(["an earlier line"]);
    await host.invoke("/shop/stock", "log", "another's line");
    await host.invoke("/shop/cart", "log", "a live line");
    await expect.poll(lines).toEqual(["an earlier line", "a live line"]);
  });

  test("pages through a topic, and retries and deletes dead letters", async () => {
    const { host, control } = await startControlled();
    await host.invoke("/services/pubsub", "configure", { topic: "/mail", attempts: 1 });
    const failing = host.listen("/mail", () => Promise.reject(new Error("the mailbox is full")));
    for (const body of ["first letter", "second letter"]) await host.publish("/mail", "send", body);
    await Promise.all(Array.from({ length: 30 }, (_, index) => host.publish("/later", "ship", `parcel ${index}.`)));
    const page = await open(control.link);
    await page.tab("Topics");
    await expect.poll(() => page.row("/later").innerText()).toMatch(/none\s+30\s+0\s+0.*parcel 29/s);
    await page.getByRole("link", { name: "/later" }).click();
    await page.sees("parcel 0.");
    await page.push("Next");
    await page.sees("parcel 29.");

    await page.tab("Topics");
    await page.row("/mail").getByRole("link", { name: "2", exact: true }).click();
    await page.sees("the mailbox is full");
    failing.close();
    const delivered = gather(host, "/mail");
    await page.push("Retry", page.row("second letter"));
    await page.row("second letter").waitFor({ state: "detached" });
    await page.push("Delete all");
    await page.sees("No dead letters.");
    await expect.poll(() => delivered.map((message) => message.text())).toEqual(["second letter"]);
  });

  test("shows a saved service that did not come back, and forgets it without stopping what has its path", async () => {
    const spawns = [{ path: "/lost", target: "/services/timer", spec: { listen: "/lost", millis: 60_000 } }];
    const data = tempFolder({ "spawned.json": JSON.stringify({ version: 1, spawns }) });
    const manifest = { lost: { target: "/services/timer", millis: 50_000 } };
    const { host, control } = await startControlled({ data, manifest });
    const page = await open(control.link);
    await page.push("Try again");
    await page.getByRole("alert").getByText("already at /lost").waitFor();
    await page.push("Forget");
    await page.row("already at /lost").waitFor({ state: "detached" });
    expect((await describeService(host, "/lost")).details.millis).toBe(50_000);
    await host.close();
    expect((await startControlled({ data })).restored).toEqual({ restored: [], failed: [] });
  });

  test("draws the cube, and sends it clicks and keys", async () => {
    const { host, control } = await startControlled({
      manifest: join(import.meta.dirname, "../../examples/cube/app.json5"),
    });
    const heard = gather(host, "/cube");
    const page = await open(control.link);
    await page.tab("View");
    const canvas = page.locator("canvas");
    const { x, y, width, height } = await canvas.waitFor().then(() => canvas.boundingBox());
    const [middleX, middleY] = [x + width / 2, y + height / 2];
    const colorAtMiddle = async () => {
      const png = await page.screenshot({ clip: { x: middleX, y: middleY, width: 1, height: 1 } });
      const [red, green] = await page.evaluate(
        async (bytes) => {
          const pen = new OffscreenCanvas(1, 1).getContext("2d");
          pen.drawImage(await createImageBitmap(new Blob([Uint8Array.from(bytes)])), 0, 0);
          return [...pen.getImageData(0, 0, 1, 1).data];
        },
        [...png],
      );
      return green > red + 50 ? "teal" : red > green + 20 ? "amber" : "none";
    };
    await expect.poll(colorAtMiddle).toBe("teal");
    await page.mouse.click(x + 5, y + 5);
    await page.mouse.click(middleX, middleY);
    await page.keyboard.press("ArrowLeft");
    await expect.poll(colorAtMiddle).toBe("amber");
    const inputs = () =>
      heard.map((message) => message.json()).filter(({ type, key }) => type === "click" || (key && type === "down"));
    await expect
      .poll(inputs)
      .toMatchObject([{ node: null }, { node: "/cube/box" }, { key: "ArrowLeft", node: "/cube/box" }]);
  });

  test("stays small with 10,000 services, and says which host each is on", async () => {
    const { host, control } = await startControlled();
    const timer = (_, index) => host.invoke("/services/timer", "spawn", { listen: `/t/${index}`, millis: 3_600_000 });
    await Promise.all(Array.from({ length: 10_000 }, timer));
    const page = await open(control.link);
    await page.sees("1–50 of 10,000 services");
    await page.push("Next");
    await page.sees("51–100 of 10,000 services");
    await page.getByLabel("Filter by").fill("/t/9999");
    await page.sees(/^1 service$/);
    await page.tab("Graph");
    await page.sees("50 of 10,000 services");
    expect(await page.locator("*").count()).toBeLessThan(1000);

    // A cluster's listing has a row for each host that runs a path.
    const one = await describeService(host, "/t/0");
    await page.route(/command=list/, (route) =>
      route.fulfill({ json: ["east", "west"].map((host) => ({ ...one, host })) }),
    );
    await page.tab("Services");
    await page.row("west").getByRole("link").click();
    await page.locator("dd", { hasText: "west" }).waitFor();
  });
});

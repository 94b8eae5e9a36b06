import { once } from "node:events";
import { createServer } from "node:http";
import { describe, expect, onTestFinished, test } from "vitest";
import { failure, gather } from "../support/host.js";
import { lacksChromium, useBrowser } from "./browser.js";
import { ask, PARROT, startControlled } from "./setting.js";

const MARKUP = '</td><img src=x onerror="document.title=1"><script>document.title=1</script>';

test("only the dashboard's own files are served", async () => {
  const { control } = await startControlled();
  const status = async (path) => (await ask(control.url, { path })).status;
  expect(await status("/main.js")).toBe(200);
  for (const path of [
    "/../assets.ts",
    "/%2e%2e/assets.ts",
    "/libraries/../../package.json",
    "/pages",
    "/constructor",
  ]) {
    expect(await status(path), path).toBe(404);
  }
});

describe.skipIf(lacksChromium)("in a browser", () => {
  // The browser alone takes this name for loopback, as it would after DNS rebinding.
  const open = useBrowser(["--host-resolver-rules=MAP rebound.test 127.0.0.1", "--no-proxy-server"]);

  test("nothing shows without the token, and the token leaves the address bar", async () => {
    const { control, token } = await startControlled({
      manifest: { clock: { target: "/services/timer", millis: 60_000 } },
    });
    const page = await open(`${control.url}/#token=stale`);
    await page.sees("That token is not this host's");
    expect(await page.content()).not.toMatch("/clock");

    // The answer to a request with the old token comes only once the new one is in.
    await page.evaluate(`window.api = import("/api.js")`);
    await page.evaluate(async () => {
      const [{ request }, { fetch }] = [await window.api, window];
      const opened = new Promise((resolve) => addEventListener("submit", resolve));
      window.fetch = (...call) => opened.then(() => fetch(...call));
      const answer = request("GET", "host").catch(({ code }) => code);
      Object.assign(window, { fetch, answer });
    });
    await page.getByLabel("Link or token").fill(` ${control.link} `);
    await page.push("Open");
    expect(await page.evaluate(() => window.answer)).toBe("denied");
    await page.sees("/clock");

    const linked = await open(control.link);
    await linked.sees("/clock");
    expect(linked.url()).not.toMatch(token);
    await linked.reload();
    await linked.sees("/clock");
    expect(await linked.context().cookies()).toEqual([]);
  });

  test("a guest's text stays text on every page, and nothing is fetched from outside", async () => {
    const { host, control } = await startControlled();
    await host.spawn({ module: PARROT, listen: "/parrot" });
    await host.invoke("/services/pubsub", "configure", { topic: "/parrot", attempts: 1 });
    await host.invoke("/parrot", "log", MARKUP);
    await failure(host.invoke("/parrot", "crash", MARKUP));
    await host.publish("/parrot", "fail", MARKUP);
    await host.invoke("/services/view", "frag", { fragment: { path: "/sign", kind: "text", text: MARKUP } });

    const page = await open("about:blank");
    const origins = new Set();
    page.on("request", (request) => origins.add(new URL(request.url()).origin));
    await page.goto(control.link);
    await page.sees("/parrot");
    const visit = async (hash, text = MARKUP) => {
      await page.goto(`${control.url}/#/${hash}`);
      await page.sees(text);
      expect(await page.locator("main img, main script").count(), hash).toBe(0);
    };
    await visit("service?path=/parrot");
    await page.sees('<img src=x onerror="document.title=1">');
    await visit("view", "1 node");
    await visit("logs");
    await visit("graph", "An arrow points");
    await visit("topics");
    await visit("call?target=/parrot&command=say", "Send a message");
    await page.getByLabel("Body").fill(`${MARKUP}\u202egnp.exe`);
    await page.push("Send");
    await page.locator("pre", { hasText: `${MARKUP}\\u202egnp.exe` }).waitFor();
    await visit("topic?topic=/parrot&state=dead", `failed: ${MARKUP}`);
    await visit(`service?path=${encodeURIComponent(`${MARKUP}!`)}`, `${MARKUP}!`);
    expect(await page.title()).toBe("Ringfence");
    expect([...origins]).toEqual([control.url]);

    // Were a page ever to try, the browser would refuse.
    expect(page.refusals).toEqual([]);
    page.breaksPolicy = true;
    await expect(
      page.locator("main").evaluate((main, markup) => main.insertAdjacentHTML("beforeend", markup), MARKUP),
    ).rejects.toThrow(/TrustedHTML/);
    await expect.poll(() => page.refusals.join()).toMatch(/Trusted/);
  });

  test("another site can neither send, read nor frame, even if it knows the token", async () => {
    const { host, control, authorized } = await startControlled();
    const heard = gather(host, "/x");
    const site = createServer((_, response) => response.setHeader("content-type", "text/html").end("<p>Another site"));
    await once(site.listen(0, "127.0.0.1"), "listening");
    onTestFinished(() => site.close().closeAllConnections());
    const page = await open(`http://localhost:${site.address().port}/`);
    page.breaksPolicy = true;
    const url = `${control.url}/v1/invoke?target=/x&command=y`;
    const attempt = (url, init) =>
      page.evaluate(
        ([url, init]) =>
          fetch(url, init).then(
            ({ status }) => status,
            () => "blocked",
          ),
        [url, init],
      );
    expect(await attempt(url, { method: "POST", headers: authorized })).toBe("blocked");
    expect(await attempt(url, { method: "POST", mode: "no-cors" })).toBe("blocked");
    expect(await attempt(`${control.url}/health`)).toBe("blocked");

    const [framing] = await Promise.all([
      page.waitForEvent("requestfailed", (request) => request.isNavigationRequest()),
      page.setContent(`<iframe src="${control.link}"></iframe>`),
    ]);
    expect(framing.failure().errorText).toMatch("BLOCKED");

    await page.setContent(`<form method="post" action="${url}"><button>Go</button></form>`);
    const [response] = await Promise.all([page.waitForResponse(url), page.push("Go")]);
    expect(response.status()).toBe(403);
    await page.waitForURL(url);

    const rebound = control.url.replace("127.0.0.1", "rebound.test");
    expect((await page.goto(rebound)).status()).toBe(403);
    expect(await attempt(`${rebound}/v1/invoke?target=/x&command=y`, { method: "POST", headers: authorized })).toBe(
      403,
    );
    expect(heard).toEqual([]);
  });
});

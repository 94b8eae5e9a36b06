import { existsSync } from "node:fs";
import { chromium } from "playwright-core";
import { afterAll, beforeAll, expect, onTestFinished } from "vitest";

const CHROMIUM = process.env.CHROMIUM ?? "/usr/bin/chromium";

export const lacksChromium = !existsSync(CHROMIUM) && !process.env.CI;
if (lacksChromium) console.warn(`Skipping the dashboard's tests: install Chromium at ${CHROMIUM}, or set CHROMIUM.`);

/** One browser for the enclosing suite. Returns the function that opens a page for the current test. */
export function useBrowser(args = []) {
  let browser;
  beforeAll(async () => {
    browser = await chromium.launch({ executablePath: CHROMIUM, args: ["--enable-unsafe-swiftshader", ...args] });
  });
  afterAll(() => browser?.close());

  return async (url) => {
    const page = await browser.newPage({ viewport: { width: 1280, height: 800 } });
    page.setDefaultTimeout(90_000);
    const faults = [];
    const refusals = [];
    page.on("pageerror", (error) => faults.push(error.message));
    page.on("dialog", (dialog) => dialog.accept());
    page.on("console", (line) => /Content.Security.Policy|Trusted/.test(line.text()) && refusals.push(line.text()));
    onTestFinished(async () => {
      await page.unrouteAll({ behavior: "ignoreErrors" });
      await page.close();
      expect([...faults, ...(page.breaksPolicy ? [] : refusals)]).toEqual([]);
    });
    await page.goto(url);
    return Object.assign(page, {
      /** What the browser has said of the page's policy. That fails the test, unless it sets `breaksPolicy`. */
      refusals,
      breaksPolicy: false,
      tab: (name) => turnTo(page, page.getByRole("navigation").getByRole("link", { name })),
      push: (name, within = page) => within.getByRole("button", { name, exact: true }).click(),
      row: (text) => page.locator("tbody tr", { hasText: text }),
      /** Waits until the text is on the page. */
      sees: (text) => page.locator("main").getByText(text).first().waitFor(),
    });
  };
}

/** A click returns before `hashchange` fires, and until then a locator would match the page that is leaving. */
async function turnTo(page, tab) {
  await tab.evaluate(({ hash }) => {
    window.turned = hash === location.hash || new Promise((resolve) => addEventListener("hashchange", () => resolve()));
  });
  await tab.click();
  await page.evaluate(() => window.turned);
}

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
    page.on("pageerror", (error) => faults.push(error.message));
    page.on("dialog", (dialog) => dialog.accept());
    page.on("console", (line) => /Content.Security.Policy|Trusted/.test(line.text()) && faults.push(line.text()));
    onTestFinished(async () => {
      await page.close();
      expect(faults).toEqual([]);
    });
    await page.goto(url);
    return Object.assign(page, {
      faults,
      tab: (name) => page.getByRole("navigation").getByRole("link", { name }).click(),
      push: (name, within = page) => within.getByRole("button", { name, exact: true }).click(),
      row: (text) => page.locator("tbody tr", { hasText: text }),
      /** Waits until the text is on the page. */
      sees: (text) => page.locator("main").getByText(text).first().waitFor(),
    });
  };
}

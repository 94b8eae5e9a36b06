import { loadExports, startGuest } from "ringfence/testing";
import { expect, onTestFinished, test } from "vitest";

const source = new URL("../services/greeter.ts", import.meta.url);

test("it greets, and tells /audit", async () => {
  const greeter = await startGuest(source, { contacts: { "/audit": () => {} } });
  onTestFinished(() => greeter.close());

  expect((await greeter.invoke("greet", "Ada")).text()).toBe("Hello Ada!");
  expect(greeter.sent).toEqual([{ target: "/audit", command: "greeted", text: "Ada" }]);
  await expect(greeter.invoke("greet", "")).rejects.toMatchObject({ code: "invalid" });
});

test("a greeting names everyone", async () => {
  const { greeting } = await loadExports(source);

  expect(greeting(["Ada", "Grace"])).toBe("Hello Ada and Grace!");
});

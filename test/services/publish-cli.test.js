import { expect, test } from "vitest";
import { output, ringfence, startUp } from "../cli/support.js";
import { startHost, tempFolder } from "../support/host.js";

/** A data folder whose topic `/orders` has two dead letters and two queued messages. */
async function folderWithBacklog() {
  const data = tempFolder();
  const host = await startHost({ data });
  const listener = host.listen("/orders", (message) => message.json());
  for (const body of ["tea", "\u001b[2J\nmilk"]) await host.publish("/orders", "place", body);
  await expect.poll(async () => (await host.invoke("/services/pubsub", "topics")).json().topics[0].dead).toBe(2);
  listener.close();
  for (const body of [Uint8Array.of(255), "bread"]) await host.publish("/orders", "place", body);
  await host.close();
  return data;
}

test("topics lists, browses, retries and purges", async () => {
  const data = await folderWithBacklog();
  const up = await startUp([], { data });
  expect(await up.output(["topics"])).toMatch(/^TOPIC .*\n\/orders +down +2 +2 +0 +\S+Z +place bread\n$/);

  const first = await up.ringfence(["topics", "browse", "/orders", "--limit", "1"]);
  expect(first.stdout).toMatch(/\n3 .* \/host +place +<1 bytes> +0\n$/);
  const [, after] = /--after (\S+)/.exec(first.stderr);
  const rest = await output(["--json", "--data", data, "topics", "browse", "/orders", "--after", after]);
  expect(JSON.parse(rest)).toMatchObject({ messages: [{ id: "4", body: "bread" }], next: null });

  const dead = await output(["topics", "browse", "/orders", "--dead", "--data", data]);
  expect(dead).toMatch(/\n1 .* tea +1 +invalid: body: expected JSON.*\n2 .* \\u001b\[2J\\nmilk +1 .*\n$/);
  expect(dead).not.toContain("\u001b");

  expect(await up.output(["topics", "retry", "/orders", "--id", "2"])).toBe("queued 1 dead letter again\n");
  expect(await up.output(["topics", "purge", "/orders", "--dead", "--json"])).toBe('{"purged":1}\n');
  expect(await up.output(["topics", "purge", "/orders"])).toBe("purged 3 queued messages\n");
  expect(JSON.parse(await up.output(["topics", "/orders/**", "--json"]))).toMatchObject([{ depth: 0, dead: 0 }]);

  const slip = await up.ringfence(["topics", "prune", "/orders"]);
  expect(slip).toMatchObject({ code: 2, stdout: "", stderr: expect.stringContaining("ringfence topics --help") });
});

test("topics says so when no host is running", async () => {
  const { code, stderr } = await ringfence(["topics", "--data", tempFolder()]);
  expect([code, stderr]).toEqual([1, expect.stringMatching(/^error: not-found/)]);
});

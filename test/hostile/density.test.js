import { expect, test } from "vitest";
import { ask } from "../support/actor.js";
import { failure, startHost } from "../support/host.js";
import { watGuest } from "../support/wat.js";

async function inBatches(count, each) {
  for (let first = 0; first < count; first += 250) {
    await Promise.all(Array.from({ length: Math.min(250, count - first) }, (_, offset) => each(first + offset)));
  }
}

test("one host holds 11,000 services, refuses the next, and has room again once they stop", async () => {
  const host = await startHost({ workers: 2 });
  const module = await watGuest();
  await inBatches(11_000, (index) => host.spawn({ module, listen: `/s${index}` }));
  const error = await failure(host.spawn({ module, listen: "/one-more" }));
  expect(error).toMatchObject({ code: "busy", message: expect.stringContaining("11000 instances at most") });
  await inBatches(11_000, async (index) => expect(await ask(host, `/s${index}`, "echo", `${index}`)).toBe(`${index}`));

  // The dead memories of one worker must not keep the other from making new ones.
  const services = (await host.invoke("/services/wasm", "list")).json();
  const onFirst = services.filter(({ workers }) => workers[0] === 1);
  await inBatches(onFirst.length, (index) => host.stop(onFirst[index].path));
  const other = await startHost();
  await inBatches(onFirst.length, (index) => other.spawn({ module, listen: `/t${index}` }));
  expect(await ask(other, "/t0", "echo", "hi")).toBe("hi");
});

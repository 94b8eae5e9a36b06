// Random work against a plain list, to hold reading ahead and batching to the simple rule that they hide.

import { expect, test } from "vitest";
import { messageCost } from "#host/store/rules.js";
import { SqliteStore } from "#host/store/sqlite/sqlite-store.js";
import { Random, seeds, TIMEOUT_MS } from "../fuzz/settings.js";
import { dataFolders } from "./folders.js";
import { append, describeTopic, FAILURE, message, take, text } from "./messages.js";

const newFolder = dataFolders();

async function compareWithModel(seed) {
  const random = new Random(seed);
  const folder = newFolder();
  let store = new SqliteStore(folder);
  let model = [];
  let published = 0;
  const inState = (state) => model.filter((each) => each.state === state);
  const drop = (gone) => {
    model = model.filter((each) => !gone.includes(each));
  };

  function publish() {
    const body = String(published++);
    const priority = random.oneIn(8) ? random.below(3) : 0;
    model.push({ body, priority, state: "queued", failures: 0, id: append(store, body, { priority }) });
  }

  async function deliver() {
    const [next] = inState("queued").sort((a, b) => b.priority - a.priority);
    const lease = await take(store);
    const got = lease && [text(lease.message.body), lease.message.failures];
    expect(got, `seed ${seed}`).toEqual(next && [next.body, next.failures]);
    if (lease === undefined) return;
    if (random.oneIn(4)) publish();
    const ending = random.oneIn(5) ? random.pick(["retry", "bury", "release"]) : "acknowledge";
    lease[ending](FAILURE, 0);
    if (ending === "acknowledge") drop([next]);
    else if (ending !== "release") next.failures++;
    if (ending === "bury") next.state = "dead";
  }

  async function purgeOne() {
    const victim = random.pick(model);
    if (victim === undefined) return;
    expect(await store.queue.purge("/orders", victim.state, await victim.id)).toBe(1);
    drop([victim]);
  }

  async function revive() {
    expect(await store.queue.revive("/orders")).toBe(inState("dead").length);
    for (const each of inState("dead")) Object.assign(each, { state: "queued", failures: 0 });
  }

  publish();
  for (let step = 0; step < 1500; step++) {
    if (random.oneIn(30)) await random.pick([purgeOne, revive])();
    else if (random.oneIn(15)) random.some(20, publish);
    else await deliver();
    if (step === 700) {
      await store.close();
      store = new SqliteStore(folder);
    }
  }
  expect(await describeTopic(store)).toMatchObject({ queued: inState("queued").length, dead: inState("dead").length });
  expect(await store.usage("/sender")).toBe(model.reduce((sum, { body }) => sum + messageCost(message(body)), 0));
  await store.close();
}

test("the queue agrees with a plain list", { timeout: TIMEOUT_MS }, async () => {
  for (const seed of seeds(3)) await compareWithModel(seed);
});

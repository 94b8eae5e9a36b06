import { expect } from "vitest";
import { ask, spawnActor } from "../support/actor.js";
import { describeService, startHost } from "../support/host.js";

/**
 * A host with one worker and a neighbour on it. `besideNeighbour(promise)` calls the neighbour
 * until the promise settles, checks that it kept its count, and then settles as the promise did.
 */
export async function startGallery(options) {
  const host = await startHost({ workers: 1, drainMs: 0, ...options });
  await spawnActor(host, "/neighbour");
  let count = 0;
  const visit = async () => expect(await ask(host, "/neighbour", "count")).toBe(String(++count));
  await visit();
  const besideNeighbour = async (promise) => {
    let settled = false;
    const mark = () => {
      settled = true;
    };
    promise.then(mark, mark);
    while (!settled) await visit();
    await visit();
    expect((await describeService(host, "/neighbour")).restarts).toBe(0);
    return promise;
  };
  return Object.assign(host, { besideNeighbour });
}

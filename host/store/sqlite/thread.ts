// The store's thread. Whatever arrives while one commit waits for the disk shares the next.

import { type MessagePort, parentPort, receiveMessageOnPort, workerData } from "node:worker_threads";
import { explain } from "./database.js";
import { type Committed, Engine, type Request } from "./engine.js";

const SWEEP_MS = 1000;

/** A commit takes no further batch once it has this many requests. */
const MAX_GROUP = 4096;

function serve(port: MessagePort, engine: Engine): void {
  let timer: NodeJS.Timeout;
  const sweep = () => {
    const [[, more]] = engine.commit([["sweep", Date.now()]]);
    timer = setTimeout(sweep, more ? 1 : SWEEP_MS);
  };
  sweep();

  // The main thread sends null, to close, only when it has had every outcome.
  port.on("message", (batch: Request[] | null) => {
    if (batch === null) {
      clearTimeout(timer);
      port.close();
      return;
    }
    let requests = batch;
    while (requests.length < MAX_GROUP) {
      const waiting = receiveMessageOnPort(port);
      if (waiting === undefined) break;
      requests = requests.concat(waiting.message);
    }
    port.postMessage({ outcomes: engine.commit(requests), syncMs: engine.syncMs } satisfies Committed);
  });
}

const port = parentPort as MessagePort;
try {
  serve(port, new Engine(workerData));
} catch (error) {
  port.postMessage(explain(error, workerData).message);
}

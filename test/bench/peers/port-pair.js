// One worker posting 64-byte messages to another, on a MessagePort between the two.

import { once } from "node:events";
import { isMainThread, MessageChannel, parentPort, Worker, workerData } from "node:worker_threads";
import { BODY } from "../measure.js";

export function portPair() {
  const { port1, port2 } = new MessageChannel();
  const start = (port) => new Worker(new URL(import.meta.url), { workerData: port, transferList: [port] });
  const [sender, receiver] = [start(port1), start(port2)];
  const send = (count) => {
    sender.postMessage(count);
    return once(receiver, "message");
  };
  return { send, close: () => Promise.all([sender.terminate(), receiver.terminate()]) };
}

if (!isMainThread) {
  const port = workerData;
  parentPort.on("message", (count) => {
    for (let sent = 0; sent < count; sent++) port.postMessage(BODY);
    port.postMessage(null);
  });
  port.on("message", (body) => body === null && parentPort.postMessage("done"));
}

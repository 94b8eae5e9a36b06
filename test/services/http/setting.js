import { once } from "node:events";
import { request as httpRequest } from "node:http";
import { connect } from "node:net";
import { fileURLToPath } from "node:url";
import { onTestFinished } from "vitest";
import { startHost } from "../../support/host.js";

export const WEB = fileURLToPath(new URL("guests/web.ts", import.meta.url));

/** Spawns a channel, to `/web` unless the spec says otherwise, and returns its path. */
export async function addChannel(host, spec) {
  return (await host.invoke("/services/http", "spawn", { echo: "/web", ...spec })).text();
}

/** A host with the test guest at `/web`, and these channels. */
export async function serve(channels, { guest, ...options } = {}) {
  const host = await startHost({ compileMs: 150_000, ...options });
  await host.spawn({ module: WEB, listen: "/web", ...guest });
  for (const spec of [channels].flat()) await addChannel(host, spec);
  return host;
}

/** One request on a connection of its own. Unlike `fetch`, it sends and returns exactly what is there. */
export function send(host, path, { body, method = body === undefined ? "GET" : "POST", headers = {} } = {}) {
  const length = body === undefined || Array.isArray(body) ? {} : { "content-length": Buffer.byteLength(body) };
  return new Promise((resolve, reject) => {
    const request = httpRequest(host.url, { path, method, headers: { ...length, ...headers }, agent: false });
    request.on("error", reject).on("response", (response) =>
      response.toArray().then((chunks) => {
        const bytes = Buffer.concat(chunks);
        const { statusCode: status, headers } = response;
        resolve({ status, headers, bytes, text: bytes.toString(), json: () => JSON.parse(bytes) });
      }, reject),
    );
    for (const chunk of [body ?? []].flat()) request.write(chunk);
    request.end();
  });
}

/** A bare connection to the host. `received` is all that has come, and `ended` resolves to it. */
export async function openSocket(host, text = "") {
  const socket = connect(Number(new URL(host.url).port), "127.0.0.1");
  onTestFinished(() => socket.destroy());
  socket.received = "";
  socket.on("data", (bytes) => (socket.received += bytes.toString("latin1"))).on("error", () => {});
  socket.ended = new Promise((resolve) => socket.on("close", () => resolve(socket.received)));
  await once(socket, "connect");
  socket.write(text, "latin1");
  return socket;
}

export function logOf(host, cid) {
  return host.logged
    .filter((entry) => entry.cid === cid)
    .map(({ text }) => text)
    .join("\n");
}

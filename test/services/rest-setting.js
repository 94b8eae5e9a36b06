import { once } from "node:events";
import { createServer } from "node:http";
import { buffer } from "node:stream/consumers";
import { fileURLToPath } from "node:url";
import { onTestFinished } from "vitest";
import { startHost } from "../support/host.js";

export const REST = "/services/rest";
export const CALLER = {
  module: fileURLToPath(new URL("guests/rest-caller.ts", import.meta.url)),
  listen: "/caller",
  contacts: ["/billing"],
};

/** A server on loopback that lasts for the current test, and gathers its requests. */
export async function startUpstream(answer = (_request, response) => response.end("ok")) {
  const requests = [];
  const server = createServer(async (request, response) => {
    const { method, url, headers, socket } = request;
    const seen = { method, url, headers, socket, body: await buffer(request) };
    requests.push(seen);
    answer(seen, response);
  });
  await once(server.listen({ port: 0, host: "127.0.0.1", backlog: 2048 }), "listening");
  onTestFinished(() => void server.close().closeAllConnections());
  return { server, requests, origin: `http://127.0.0.1:${server.address().port}` };
}

/** A host with a connection at /billing to an upstream. `call` sends to it with params and headers. */
export async function setUp({ path = "/api/billing/{phone_no}", userinfo = "", answer, ...spec } = {}) {
  const upstream = await startUpstream(answer);
  const host = await startHost({ drainMs: 0 });
  const url = upstream.origin.replace("//", `//${userinfo}`) + path;
  await host.invoke(REST, "spawn", { listen: "/billing", url, ...spec });
  const call = (params = { phone_no: "555" }, headers = {}, method = "GET", body = undefined) => {
    const named = Object.entries(params).map(([name, value]) => [`param:${name}`, value]);
    return host.invoke("/billing", method, body, { headers: { ...Object.fromEntries(named), ...headers } });
  };
  const ask = async (command, body) => (await host.invoke("/caller", command, body)).text();
  return { ...upstream, host, call, ask };
}

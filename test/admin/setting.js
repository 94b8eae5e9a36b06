import { readFileSync } from "node:fs";
import { request } from "node:http";
import { join } from "node:path";
import { onTestFinished } from "vitest";
import { connect } from "#host/admin/client.js";
import { startControl } from "#host/admin/control.js";
import { Host } from "#host/embedding/host.js";
import { startHost } from "../support/host.js";

/** A host with its control API, as `up` starts it, and a client. */
export async function startControlled({ manifest, monitorPort, ...options } = {}) {
  const host = await startHost(options);
  const context = Host.contextOf(host);
  const { data } = context.settings;
  const control = await startControl(context, { monitorPort });
  if (manifest) await host.load(manifest);
  const restored = await control.restore();
  const client = await connect(data);
  onTestFinished(() => client.close());
  const { token } = JSON.parse(readFileSync(join(data, "control.json"), "utf8"));
  const authorized = { authorization: `Bearer ${token}` };
  return { host, context, data, control, restored, client, token, authorized };
}

/** One request with exactly these headers, which `fetch` would not allow. */
export function ask(url, { body, ...options } = {}) {
  return new Promise((resolve, reject) => {
    request(url, { agent: false, ...options }, async (response) => {
      const text = Buffer.concat(await response.toArray()).toString();
      resolve({ status: response.statusCode, headers: response.headers, text, json: () => JSON.parse(text) });
    })
      .on("error", reject)
      .end(body);
  });
}

/** The next `count` items of a stream, which is then closed. */
export async function take(stream, count = Number.POSITIVE_INFINITY) {
  const items = [];
  for await (const item of stream) if (items.push(item) === count) break;
  return items;
}

export const PARROT = join(import.meta.dirname, "guests", "parrot.ts");

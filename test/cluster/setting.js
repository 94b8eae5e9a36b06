import { randomUUID } from "node:crypto";
import { afterAll, beforeAll, expect, onTestFinished } from "vitest";
import { openConnection } from "#host/cluster/connection.js";
import { startHost } from "../support/host.js";
import { lacksNats, startNats } from "./nats.js";

export const SECRET_KEY = "cw_0x689RpI-jtRR7oE8h_eQsKImvJapLeSbXpwF4e4=";

/** No host is given up just because the machine is busy. */
export const LONG_LEASE_MS = 120_000;

/** A server for the whole file, and a function that starts hosts on it, in a namespace of their own. */
export function useNats(config) {
  const shared = { server: null };
  beforeAll(async () => {
    if (!lacksNats) shared.server = await startNats(config);
  });
  afterAll(() => shared.server?.close());
  /** Starts a host for each name. `join` starts another beside them. */
  shared.cluster = async (...names) => {
    const namespace = randomUUID().slice(0, 8);
    const join = (name, options) => joinHost({ url: shared.server.url, namespace, name }, options);
    const hosts = [];
    for (const name of names) hosts.push(await join(name));
    return Object.assign(hosts, { join, namespace });
  };
  /** A plain connection, for the current test. */
  shared.connect = async (namespace) => {
    const connection = await openConnection({ url: shared.server.url, namespace });
    onTestFinished(() => connection.close());
    return connection;
  };
  return shared;
}

export function joinHost(nats, options = {}) {
  return startHost({ secretKey: SECRET_KEY, ...options, nats: { leaseMs: LONG_LEASE_MS, ...nats, ...options.nats } });
}

/** Resolves once the other hosts know of what `host` has listened on, since a listing asks each in turn. */
export async function spread(host) {
  await list(host);
}

export async function list(host, body) {
  return (await host.invoke("/services/wasm", "list", body)).json();
}

/** The text of a reply, or "!" and the code of the error. */
export function outcome(promise) {
  return promise.then(
    (reply) => reply.text(),
    (error) => `!${error.code}`,
  );
}

export function expectLogged(host, pattern) {
  return expect.poll(() => host.logged.map(({ text }) => text).join("\n")).toMatch(pattern);
}

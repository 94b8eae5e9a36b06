import { randomBytes, randomUUID } from "node:crypto";
import { afterAll, beforeAll, expect, onTestFinished } from "vitest";
import { openConnection } from "#host/cluster/connection.js";
import { fingerprint } from "#host/cluster/heartbeat.js";
import { JetStreamStore } from "#host/cluster/store/jetstream-store.js";
import { formatKey, parseKey } from "#host/services/crypto/fernet.js";
import { startHost } from "../support/host.js";
import { lacksNats, startNats } from "./nats.js";

export const SECRET_KEY = "cw_0x689RpI-jtRR7oE8h_eQsKImvJapLeSbXpwF4e4=";
export const newKey = () => formatKey(randomBytes(32));

/** No host is given up just because the machine is busy. */
export const LONG_LEASE_MS = 120_000;

/** A server for the whole file, and a function that starts hosts on it, in a namespace of their own. */
export function useNats(config) {
  const shared = { server: null };
  beforeAll(async () => {
    if (!lacksNats) shared.server = await startNats(config);
  });
  afterAll(() => shared.server?.close());
  /** The `nats` option for a namespace that nothing has used. */
  shared.place = (options) => ({ url: shared.server.url, namespace: randomUUID().slice(0, 8), ...options });
  /** Starts a host for each name. `join` starts another beside them. */
  shared.cluster = async (...names) => {
    const place = shared.place();
    const join = (name, options) => joinHost({ ...place, name }, options);
    const hosts = [];
    for (const name of names) hosts.push(await join(name));
    return Object.assign(hosts, { join, namespace: place.namespace });
  };
  /** A plain connection, for the current test. */
  shared.connect = (namespace) => connect({ url: shared.server.url, namespace });
  return shared;
}

/** A server for the current test alone. */
export async function ownNats(config) {
  const server = await startNats(config);
  onTestFinished(() => server.close());
  return server;
}

async function connect(nats) {
  const connection = await openConnection(nats);
  onTestFinished(() => connection.close());
  return connection;
}

/** A store for the current test, with a connection of its own, as a host has. */
export async function openStore(nats) {
  const store = await JetStreamStore.open(await connect(nats));
  onTestFinished(() => store.close());
  return store;
}

export function joinHost(nats, options = {}) {
  return startHost({ secretKey: SECRET_KEY, ...options, nats: { leaseMs: LONG_LEASE_MS, ...nats, ...options.nats } });
}

/** What a host that a test plays says of itself. */
export function heartbeatOf(id, namespace) {
  const keys = [fingerprint(parseKey(SECRET_KEY, "key"), namespace)];
  return { wire: 1, id, name: "played", keys, leaseMs: LONG_LEASE_MS, time: 0, state: "joined", others: [] };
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

import { setImmediate } from "node:timers/promises";
import type { Command } from "../../broker/local-runner.js";
import type { App, Service } from "../../broker/service.js";
import { RingfenceError } from "../../protocol/errors.js";
import { Fields } from "../../protocol/fields.js";
import { HOST_HEADER_PREFIX } from "../../protocol/headers.js";
import type { Message } from "../../protocol/message.js";
import { resolvePath } from "../../protocol/path.js";
import { Allowances } from "../allowance.js";
import type { Context, Opener } from "../built-in.js";
import { secretFields } from "../secret-fields.js";
import { type Key, STEP_BYTES, type Steps, seal, unseal } from "./fernet.js";
import { appKey, hostKeys, parseKeys } from "./keys.js";

const CRYPTO_PATH = "/services/crypto";
const TTL_HEADER = "ttl-seconds";
const TTL_RANGE = { min: 1, max: 2 ** 32 };

/** The keys for a sender's message, of which the first encrypts. */
type Keys = (requester: Service) => readonly Key[];

export const open: Opener = (context) => {
  const allowances = new Allowances("large encryptions");
  const spawn = (message: Message, requester: Service): string => {
    const fields = secretFields(message, ["listen", "key", "ttlSeconds"]);
    const listen = fields.string("listen") ?? fields.missing("listen", '"*vault"');
    const path = resolvePath(listen, requester.app.path, "listen");
    const keys = parseKeys(fields.raw("key"), "key");
    const ttlSeconds = fields.number("ttlSeconds", TTL_RANGE);
    const behaviour = {
      commands: commandsUnder(() => keys, allowances, ttlSeconds),
      details: { keys: keys.length, ttlSeconds },
    };
    return context.broker.mount({ kind: "crypto", requester, path, fingerprint: message.text() }, () => behaviour).path;
  };
  return { paths: { [CRYPTO_PATH]: { ...commandsUnder(keysByApp(context), allowances), spawn } } };
};

function keysByApp({ settings, broker }: Context): Keys {
  const derived = new WeakMap<App, readonly Key[]>();
  // Keys that were given are checked at once. One is made only when it is needed.
  let roots = settings.secretKeys.length > 0 ? hostKeys(settings) : undefined;
  let lastLogged = "";
  const load = (requester: Service): readonly Key[] => {
    try {
      return hostKeys(settings);
    } catch (error) {
      if (requester.trusted) throw error;
      const { message } = error as Error;
      if (message !== lastLogged) broker.logs.write("error", CRYPTO_PATH, message);
      lastLogged = message;
      throw new RingfenceError("failed", "the host's key is not available; the host's log says why");
    }
  };
  return (requester) => {
    const { app } = requester;
    roots ??= load(requester);
    const keys = derived.get(app) ?? roots.map((root) => appKey(root, app.name));
    derived.set(app, keys);
    return keys;
  };
}

function commandsUnder(keysOf: Keys, allowances: Allowances, maxTtlSeconds?: number): Record<string, Command> {
  const command =
    (
      headers: readonly string[],
      work: (keys: readonly Key[], body: Uint8Array, ttlSeconds?: number) => Steps<Buffer>,
    ) =>
    (message: Message, requester: Service): Buffer | Promise<Buffer> => {
      const asked = readHeaders(message, headers).number(TTL_HEADER, TTL_RANGE) ?? maxTtlSeconds;
      const body = message.bytes();
      const steps = work(keysOf(requester), body, asked && Math.min(asked, maxTtlSeconds ?? asked));
      return body.length <= STEP_BYTES ? atOnce(steps) : inTurns(steps, requester, allowances, body.length);
    };
  return {
    encrypt: command([], (keys, body) => seal(keys[0], body, nowSeconds())),
    decrypt: command([TTL_HEADER], function* (keys, token, ttlSeconds) {
      return (yield* unseal(keys, token, nowSeconds(), ttlSeconds)).plaintext;
    }),
    rotate: command([TTL_HEADER], function* (keys, token, ttlSeconds) {
      const { plaintext, seconds } = yield* unseal(keys, token, nowSeconds(), ttlSeconds);
      return yield* seal(keys[0], plaintext, seconds);
    }),
  };
}

/** An unknown header is refused, since a mistyped ttl would let every old token through. */
function readHeaders(message: Message, known: readonly string[]): Fields {
  const own = Object.entries(message.headers).filter(([name]) => !name.startsWith(HOST_HEADER_PREFIX));
  return new Fields(Object.fromEntries(own), known, "headers");
}

function atOnce(steps: Steps<Buffer>): Buffer {
  for (;;) {
    const step = steps.next();
    if (step.done) return step.value;
  }
}

/** Lets the main thread serve others between steps. */
async function inTurns(
  steps: Steps<Buffer>,
  requester: Service,
  allowances: Allowances,
  bytes: number,
): Promise<Buffer> {
  const allowance = allowances.take(requester, 1, bytes);
  try {
    for (;;) {
      await setImmediate();
      const step = await requester.onItsTime(() => steps.next());
      if (step.done) return step.value;
    }
  } finally {
    allowance.release();
  }
}

function nowSeconds(): number {
  return Math.floor(Date.now() / 1000);
}

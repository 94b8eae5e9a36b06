import type { Command } from "../broker/local-runner.js";
import type { Service } from "../broker/service.js";
import { encodeBody } from "../protocol/bytes.js";
import { RingfenceError } from "../protocol/errors.js";
import { Fields } from "../protocol/fields.js";
import { messageBytes } from "../protocol/limits.js";
import type { Message } from "../protocol/message.js";
import { resolvePath } from "../protocol/path.js";
import { quote } from "../protocol/text.js";
import type { Keys } from "../store/store.js";
import type { Opener } from "./built-in.js";
import { storage } from "./storage.js";
import { inTurn, keySpaceOf, quotasOf, readPage } from "./storage-account.js";

const MAX_KEY_BYTES = 512;

/** A lone surrogate has no UTF-8, so two different keys would be stored as one. */
const PLAIN_TEXT = /^[^\p{Cc}\p{Cs}]*$/u;

/** By these the host names whose keys it means. */
const WHOSE = ["service", "founder"];

/** How many keys are deleted together when many are to go. */
const DELETIONS_AT_ONCE = 256;

const LIGHT = { requestBytes: 0, answerBytes: 0 };

/** `/services/kv`: durable keys, private to each sender's path. The host may read and delete anyone's. */
export const open: Opener = (context) => {
  const { keys } = context.use(storage).store;
  const commands: Record<string, Command> = {
    get(message, requester) {
      const fields = new Fields(message.json(), ["key", ...WHOSE]);
      const [space, key] = [readSpace(fields, requester), readKey(fields)];
      const weight = { requestBytes: 0, answerBytes: messageBytes(requester.limits) };
      return inTurn(requester, weight, () => keys.get(space, key));
    },

    set(message, requester) {
      const { key, value } = readEntry(message);
      const weight = { requestBytes: value.length, answerBytes: 0 };
      return inTurn(requester, weight, () => keys.set(keySpaceOf(requester), key, value, quotasOf(requester)));
    },

    delete(message, requester) {
      const fields = new Fields(message.json(), ["key", "prefix", ...WHOSE]);
      const space = readSpace(fields, requester);
      const prefix = readText(fields, "prefix");
      if (prefix === undefined) {
        const key = readKey(fields);
        return inTurn(requester, LIGHT, () => keys.delete(space, key));
      }
      if (!requester.trusted) throw new RingfenceError("denied", "prefix: is for the host; delete each key by name");
      if (fields.raw("key") !== undefined) fields.refuse("prefix", "give a key or a prefix, not both");
      return deleteAll(keys, space, prefix);
    },

    increment(message, requester) {
      const fields = new Fields(message.json(), ["key", "by"]);
      const [key, by] = [readKey(fields), readAmount(fields)];
      return inTurn(requester, LIGHT, () => keys.increment(keySpaceOf(requester), key, by, quotasOf(requester))).then(
        String,
      );
    },

    async list(message, requester) {
      const fields = new Fields(message.bytes().length === 0 ? {} : message.json(), [
        "prefix",
        "after",
        "limit",
        ...WHOSE,
      ]);
      const space = readSpace(fields, requester);
      const prefix = readText(fields, "prefix") ?? "";
      const page = { ...readPage(fields), after: readText(fields, "after") };
      const weight = { requestBytes: 0, answerBytes: messageBytes(requester.limits) };
      const { items, next } = await inTurn(requester, weight, () => keys.list(space, prefix, page));
      return { keys: items, next: next ?? null };
    },
  };
  return { paths: { "/services/kv": commands } };
};

function readSpace(fields: Fields, requester: Service): string {
  if (WHOSE.every((name) => fields.raw(name) === undefined)) return keySpaceOf(requester);
  if (!requester.trusted) throw new RingfenceError("denied", "only the host may name another service's keys");
  const service = fields.string("service") ?? fields.missing("service", '"/shop/cart"');
  const path = resolvePath(service, requester.app.path, "service");
  const founder = resolvePath(fields.string("founder") ?? path, requester.app.path, "founder");
  return keySpaceOf({ path, founder: { path: founder } });
}

/** Resolves to how many there were. */
async function deleteAll(keys: Keys, space: string, prefix: string): Promise<number> {
  let count = 0;
  let after: string | undefined;
  do {
    const page = await keys.list(space, prefix, { after, limit: DELETIONS_AT_ONCE });
    count += (await Promise.all(page.items.map((key) => keys.delete(space, key)))).filter(Boolean).length;
    after = page.next;
  } while (after !== undefined);
  return count;
}

/** With a `key` header the body is the value, byte for byte. Without one it is `{key, value}`. */
function readEntry(message: Message): { key: string; value: Uint8Array } {
  const header = message.headerPairs.find(([name]) => name === "key");
  if (header) return { key: readKey(new Fields({ key: header[1] }, ["key"])), value: message.bytes() };
  const fields = new Fields(message.json(), ["key", "value"]);
  return { key: readKey(fields), value: encodeBody(fields.raw("value") ?? fields.missing("value", '"some text"')) };
}

function readKey(fields: Fields): string {
  return readText(fields, "key") || fields.missing("key", '"visits"');
}

function readText(fields: Fields, name: string): string | undefined {
  const text = fields.string(name);
  if (text === undefined || (Buffer.byteLength(text) <= MAX_KEY_BYTES && PLAIN_TEXT.test(text))) return text;
  return fields.refuse(
    name,
    `use at most ${MAX_KEY_BYTES} bytes of text without control characters, not ${quote(text)}`,
  );
}

/** JSON has already rounded a number past 2^53, so such an amount must come as a string. */
function readAmount(fields: Fields): bigint {
  const by = fields.raw("by") ?? 1;
  if (Number.isSafeInteger(by) || (typeof by === "string" && /^\s*-?\d{1,19}\s*$/.test(by))) {
    return BigInt(by as number | string);
  }
  return fields.refuse("by", `expected a whole number, as a string if it is past 2^53, got ${quote(by)}`);
}

import { spawnSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { existsSync, readFileSync } from "node:fs";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { formatKey, parseKey, STEP_BYTES, seal, unseal } from "#host/services/crypto/fernet.js";
import { startHost } from "../support/host.js";

const VECTORS = new URL("../../../shared/data/fernet/", import.meta.url);
const PYTHON = ["/usr/bin/python3", "python3"].find(
  (python) => spawnSync(python, ["-c", "import cryptography.fernet"]).status === 0,
);
const KEY = Buffer.alloc(32, 7);

function finish(steps) {
  for (;;) {
    const { done, value } = steps.next();
    if (done) return value;
  }
}

const open = (token, seconds = 0, ttl) => finish(unseal([KEY], Buffer.from(token), seconds, ttl)).plaintext;

describe("the specification's vectors", () => {
  const vectors = (name, context) => {
    context.skip(!existsSync(VECTORS), "the Fernet test vectors are not installed");
    const list = JSON.parse(readFileSync(new URL(name, VECTORS), "utf8"));
    expect(list.length).toBeGreaterThan(0);
    return list.map((each) => ({ ...each, key: parseKey(each.secret, "key"), seconds: Date.parse(each.now) / 1000 }));
  };
  const read = ({ key, token, seconds, ttl_sec }) => finish(unseal([key], Buffer.from(token), seconds, ttl_sec));

  test("generate", (context) => {
    for (const { key, src, seconds, iv, token } of vectors("generate.json", context)) {
      expect(finish(seal(key, Buffer.from(src), seconds, Buffer.from(iv))).toString()).toBe(token);
    }
  });

  test("verify", (context) => {
    for (const vector of vectors("verify.json", context)) expect(read(vector).plaintext.toString()).toBe(vector.src);
  });

  test("invalid", (context) => {
    for (const vector of vectors("invalid.json", context)) {
      expect(() => read(vector), vector.desc).toThrow(expect.objectContaining({ code: "invalid" }));
    }
  });
});

test("Python's cryptography reads our tokens, and we read its", async (context) => {
  context.skip(!PYTHON && !process.env.CI, "python3-cryptography is not installed");
  const host = await startHost();
  const key = formatKey(randomBytes(32));
  await host.invoke("/services/crypto", "spawn", { listen: "/vault", key });
  const sizes = [0, 1, 15, 16, 17, 32, 47, STEP_BYTES - 60, STEP_BYTES, 3 * STEP_BYTES + 1];
  const bodies = sizes.map((size) => randomBytes(size));
  const ours = await Promise.all(bodies.map(async (body) => (await host.invoke("/vault", "encrypt", body)).text()));
  const script = `
import json, sys
from cryptography.fernet import Fernet
key, tokens = json.load(sys.stdin)
fernet = Fernet(key)
bodies = [fernet.decrypt(token.encode(), ttl=600) for token in tokens]
json.dump([[body.hex(), fernet.encrypt(body).decode()] for body in bodies], sys.stdout)`;
  const { stdout, stderr } = spawnSync(PYTHON, ["-c", script], { input: JSON.stringify([key, ours]), maxBuffer: 1e8 });
  expect(stderr.toString()).toBe("");
  const theirs = JSON.parse(stdout);
  for (const [index, body] of bodies.entries()) {
    expect(theirs[index][0]).toBe(body.toString("hex"));
    const reply = await host.invoke("/vault", "decrypt", theirs[index][1], { headers: { "ttl-seconds": "600" } });
    expect(body.equals(reply.bytes())).toBe(true);
  }
});

test("a token with any one digit changed, dropped or added is invalid", () => {
  const edits = fc.tuple(fc.uint8Array({ maxLength: 50 }), fc.nat(), fc.nat(1), fc.string({ maxLength: 1 }));
  const check = ([body, place, dropped, added]) => {
    const token = finish(seal(KEY, body, 0, Buffer.alloc(16)))
      .toString()
      .replace(/=+$/, "");
    const at = place % token.length;
    const edited = token.slice(0, at) + added + token.slice(at + dropped);
    expect(open(token).equals(body)).toBe(true);
    if (edited !== token) expect(() => open(edited)).toThrow(expect.objectContaining({ code: "invalid" }));
  };
  fc.assert(fc.property(edits, check), { seed: 1, numRuns: 1000 });
});

test("the spare bits of the last digit give a token no second spelling", () => {
  const token = finish(seal(KEY, Buffer.from("x"), 0)).toString();
  const respelled = token.replace(/.(?===$)/, (digit) => String.fromCharCode(digit.charCodeAt(0) + 1));
  expect(Buffer.from(respelled, "base64url")).toEqual(Buffer.from(token, "base64url"));
  expect(() => open(respelled)).toThrow("not a Fernet token");
  expect(open(`${token}\r\n`).toString()).toBe("x");
});

test("the ttl and the allowance for clock skew are exact", () => {
  const token = finish(seal(KEY, Buffer.from("x"), 1000));
  for (const seconds of [940, 1010]) expect(open(token, seconds, 10).toString()).toBe("x");
  expect(() => open(token, 1011, 10)).toThrow("expired");
  expect(() => open(token, 939, 10)).toThrow("future");
});

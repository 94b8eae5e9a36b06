import { execFile } from "node:child_process";
import { randomBytes } from "node:crypto";
import { chmodSync, existsSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { formatKey } from "#host/services/crypto/fernet.js";
import { appKey, hostKeys } from "#host/services/crypto/keys.js";
import { failure, startHost, tempFolder } from "../support/host.js";

const CRYPTO = "/services/crypto";
const USER = { module: fileURLToPath(new URL("guests/crypto-user.ts", import.meta.url)), contacts: [CRYPTO, "/vault"] };
const newKey = () => formatKey(randomBytes(32));

async function shop(options) {
  const host = await startHost(options);
  await host.load({ path: "/shop", cart: USER, till: USER });
  const ask = async (command, body, headers) => (await host.invoke("/shop/cart", command, body, { headers })).text();
  return { host, ask };
}

describe("an app's key", () => {
  test("its services read each other's tokens, and nobody else does", async () => {
    const { host, ask } = await shop();
    await host.spawn({ ...USER, listen: "/stranger" });
    const token = await ask("encrypt", "4111 ✓");
    expect(await ask("encrypt", "4111 ✓")).not.toBe(token);
    expect((await host.invoke("/shop/till", "decrypt", token)).text()).toBe("4111 ✓");
    expect((await failure(host.invoke("/stranger", "decrypt", token))).message).toMatch(/^invalid: .*another app/);
    expect((await failure(host.invoke(CRYPTO, "decrypt", token))).code).toBe("invalid");
  });

  test("it takes the contact", async () => {
    const host = await startHost();
    await host.spawn({ ...USER, contacts: [], listen: "/stranger" });
    expect((await failure(host.invoke("/stranger", "encrypt", "x"))).message).toMatch(/^denied/);
  });

  test("its derivation never changes", () => {
    expect(appKey(Buffer.alloc(32, 1), "/shop").toString("hex")).toBe(
      "03c33a8e454e3b93524226bf6b64b10e5a7a6acfc7953bc097edde1a9fa8fd3a",
    );
  });

  test("a large body is done in turns, between other messages", async () => {
    const host = await startHost();
    const body = randomBytes(8 << 20);
    const order = [];
    const noted = (name, sent) => host.invoke(CRYPTO, "encrypt", sent).finally(() => order.push(name));
    const [token] = await Promise.all([noted("large", body), noted("small", "x")]);
    expect(order).toEqual(["small", "large"]);
    expect(body.equals((await host.invoke(CRYPTO, "decrypt", token.bytes())).bytes())).toBe(true);
  });

  test("a new key takes over while the old one still reads, and rotate moves a token to it", async () => {
    const [older, newer] = [newKey(), newKey()];
    const token = await (await shop({ secretKey: older })).ask("encrypt", "kept");
    const both = await shop({ secretKey: [newer, older] });
    expect(await both.ask("decrypt", token)).toBe("kept");
    const rotated = await both.ask("rotate", token);
    expect(rotated.slice(0, 12)).toBe(token.slice(0, 12));
    const { ask } = await shop({ secretKey: newer });
    expect(await ask("decrypt", rotated)).toBe("kept");
    expect(await ask("decrypt", await both.ask("encrypt", "new"))).toBe("new");
    expect((await failure(ask("decrypt", token))).message).toMatch(/^invalid/);
  });
});

describe("a mounted key", () => {
  // A token that is dated 2001.
  const old = {
    key: formatKey(Buffer.alloc(32, 7)),
    token: "gAAAAAA7msoAn9dIQOZ9-019SMzwisYWxMq8UqLF5a4ClV9ujr6Zt-eABdnybv50coSI-rcYKMHDQVDUsWEZZPOFTzX3hGkHMg==",
  };

  test("a ttl comes from the caller or the spec, whichever is shorter", async () => {
    const { host, ask } = await shop();
    await host.invoke(CRYPTO, "spawn", { listen: "/vault", key: old.key });
    expect(await ask("decrypt", old.token, { service: "/vault" })).toBe("old");
    expect((await failure(ask("decrypt", old.token, { service: "/vault", ttl: "60" }))).message).toContain("expired");
    await host.invoke(CRYPTO, "spawn", { listen: "/strict", key: [newKey(), old.key], ttlSeconds: 60 });
    for (const headers of [{}, { "ttl-seconds": "4000000000" }]) {
      expect((await failure(host.invoke("/strict", "decrypt", old.token, { headers }))).message).toContain("expired");
    }
    const mistyped = await failure(host.invoke("/vault", "decrypt", old.token, { headers: { ttl: "60" } }));
    expect(mistyped.message).toContain('unknown key "headers.ttl"');
  });

  test("no key shows in a listing, an error or the log", async () => {
    const key = newKey();
    const host = await startHost({ secretKey: key });
    await host.load({ vault: { target: CRYPTO, key } });
    const specs = [
      key,
      `"${key}"`,
      `{"key":${key}}`,
      { listen: "/v", key: `${key}x` },
      { listen: "/v", key: [key, 1] },
    ];
    const errors = await Promise.all(specs.map((spec) => failure(host.invoke(CRYPTO, "spawn", spec))));
    expect(errors.map(({ code }) => code)).toEqual(specs.map(() => "invalid"));
    const listing = (await host.invoke("/services/wasm", "list", { all: true })).text();
    expect(listing).toContain("/vault");
    expect(JSON.stringify([listing, errors.map(String), host.logged])).not.toContain(key.slice(0, 6));
  });
});

describe("the host's key", () => {
  test("it is made on first use, for its owner alone, and outlives a restart", async () => {
    const data = join(tempFolder(), "data");
    const file = join(data, "secret-key.json");
    const first = await shop({ data });
    expect(existsSync(file)).toBe(false);
    const token = await first.ask("encrypt", "kept");
    expect(statSync(file).mode & 0o777).toBe(0o600);
    await first.host.close();
    expect(await (await shop({ data })).ask("decrypt", token)).toBe("kept");
  });

  test("processes that race to make it all get the same one", async () => {
    const folder = tempFolder();
    const script = `
      import { hostKeys } from "#host/services/crypto/keys.js";
      for (let round = 0; round < 200; round++) {
        console.log(hostKeys({ secretKeys: [], data: process.argv[1] + "/" + round })[0].toString("hex"));
      }`;
    const race = () => promisify(execFile)(process.execPath, ["--input-type=module", "-e", script, folder]);
    const outputs = (await Promise.all([race(), race(), race()])).map(({ stdout }) => stdout);
    expect(new Set(outputs).size).toBe(1);
    expect(new Set(outputs[0].trim().split("\n")).size).toBe(200);
    expect(readdirSync(join(folder, "199"))).toEqual(["secret-key.json"]);
  });

  test("the environment gives it, and then no file is made", async () => {
    const [key, data] = [newKey(), tempFolder()];
    const token = await (await shop({ secretKey: key })).ask("encrypt", "kept");
    vi.stubEnv("RINGFENCE_SECRET_KEY", `${newKey()}, ${key}\n`);
    onTestFinished(() => vi.unstubAllEnvs());
    expect(await (await shop({ data })).ask("decrypt", token)).toBe("kept");
    expect(existsSync(join(data, "secret-key.json"))).toBe(false);
  });

  test("a mistyped one keeps the host from starting", async () => {
    const error = await failure(startHost({ secretKey: "hunter2" }));
    expect(error.message).toContain("secretKey: expected a Fernet key");
    expect(error.message).not.toContain("hunter2");
  });

  test("format 1 of its file is read", () => {
    const data = tempFolder();
    const stored = '{"version":1,"keys":["BwcHBwcHBwcHBwcHBwcHBwcHBwcHBwcHBwcHBwcHBwc="]}\n';
    writeFileSync(join(data, "secret-key.json"), stored, { mode: 0o600 });
    expect(hostKeys({ secretKeys: [], data })).toEqual([Buffer.alloc(32, 7)]);
  });

  test.each([
    ["", 0o600, "it is damaged"],
    ['{"version":2}', 0o600, "it has format 2"],
    ['{"version":1,"keys":["short"]}', 0o600, "expected a Fernet key"],
    [JSON.stringify({ version: 1, keys: [formatKey(Buffer.alloc(32))] }), 0o644, "chmod 600"],
  ])("a file that cannot be used is left alone, and only the operator hears why: %#", async (stored, mode, why) => {
    const data = tempFolder({ "secret-key.json": stored });
    chmodSync(join(data, "secret-key.json"), mode);
    const { host, ask } = await shop({ data });
    expect((await failure(ask("encrypt", "x"))).message).not.toContain(data);
    expect(host.logged[0].text).toContain(why);
    expect((await failure(host.invoke(CRYPTO, "encrypt", "x"))).message).toContain(why);
    expect(readFileSync(join(data, "secret-key.json"), "utf8")).toBe(stored);
  });
});

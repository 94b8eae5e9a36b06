import { execFileSync, spawnSync } from "node:child_process";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { nkeys } from "@nats-io/transport-node";
import { describe, expect, test } from "vitest";
import { readClusterOptions } from "#host/cluster/options.js";
import { ringfence, startUp } from "../cli/support.js";
import { ask } from "../support/actor.js";
import { failure, tempFolder } from "../support/host.js";
import { lacksNats } from "./nats.js";
import { joinHost, LONG_LEASE_MS, ownNats, SECRET_KEY } from "./setting.js";

async function expectCluster(first, second = first) {
  (await joinHost(first)).listen("/p", () => "reached");
  expect(await ask(await joinHost(second), "/p", "go")).toBe("reached");
}

/** A host that `up` starts with `flags` reaches one that has the `nats` option. Files are named from `cwd`. */
async function expectUpJoins(nats, flags, cwd) {
  (await joinHost(nats)).listen("/up", () => "reached");
  const env = { RINGFENCE_SECRET_KEY: SECRET_KEY, RINGFENCE_NATS_LEASE_MS: String(LONG_LEASE_MS) };
  const up = await startUp(["--nats", nats.url, ...flags], { cwd, env });
  expect(await up.output(["invoke", "/up", "go"])).toMatch(/^reached/);
  expect(await up.output(["publish", "/up", "go"])).toMatch(/^\d+-\w{8}/);
  up.child.kill("SIGTERM");
  expect((await up.ended).code).toBe(0);
}

/** What `up` says as it refuses to start. */
async function upRefusal(url, flags, cwd) {
  const { code, stderr } = await ringfence(["up", "--port", "0", "--workers", "1", "--nats", url, ...flags], { cwd });
  expect(code).toBe(1);
  return stderr;
}

describe("options", () => {
  test.each([
    ["nats://one", { servers: ["one:4222"], namespace: "default", tls: undefined, leaseMs: 10_000 }],
    [" one:1 , NATS://two:2/ ,", { servers: ["one:1", "two:2"] }],
    ["[::1]:5", { servers: ["[::1]:5"] }],
    ["tls://one", { tls: {} }],
    ["nats://me:p%40ss@one", { servers: ["one:4222"], user: "me", password: "p@ss", token: undefined }],
    ["nats://hush@one", { token: "hush", user: undefined }],
    [
      { url: ["one", "two"], replicas: "3", leaseMs: "2000" },
      { replicas: 3, leaseMs: 2000 },
    ],
  ])("%j is read", (typed, expected) => {
    expect(readClusterOptions(typed)).toMatchObject(expected);
  });

  test.each([
    ["", /url: is required/],
    ["http://hush@one", /url: is not a nats:\/\/ or tls:\/\/ address/],
    ["one,nats://me:hush@two:port", /url: number 2 is not/],
    ["nats://a:hush@one,nats://b:hush@two", /different credentials/],
    [{ urls: "one" }, /did you mean "url"/],
    ...["a.b", "*", ">", "$SYS", "a b", ""].map((namespace) => [
      { url: "one", namespace },
      /namespace: .* will not do/,
    ]),
    [{ url: "one", password: "hush" }, /user: is required/],
    [{ url: "one", user: "me", token: "hush" }, /only one of user and token/],
    [{ url: "one", tls: { cert: "host.pem" } }, /tls.key: is required/],
    [{ url: "one", tls: { ca: "-----BEGIN hush" } }, /name of a PEM file/],
    [{ url: "one", credentials: "-----BEGIN hush" }, /name of a .creds file/],
  ])("%j is refused, without showing a secret", (typed, reason) => {
    expect(() => readClusterOptions(typed)).toThrow(reason);
    expect(() => readClusterOptions(typed)).not.toThrow(/hush/);
  });
});

test("a host without the option loads no NATS code", () => {
  const script = fileURLToPath(new URL("lone-host.js", import.meta.url));
  const { alone, withCluster } = JSON.parse(execFileSync(process.execPath, [script, tempFolder()]));
  expect(alone).toBe(0);
  expect(withCluster).toBeGreaterThan(0);
});

describe.skipIf(lacksNats)("connecting", () => {
  test("a server that is not there is named, with the fix", async () => {
    const server = await ownNats();
    await server.stop();
    const { message } = await failure(joinHost({ url: server.url }));
    expect(message).toMatch(`cannot connect to NATS at 127.0.0.1:${server.port}: connection refused; start it`);
  });

  test("a user and password, whose rights need not go beyond the documented ones", async () => {
    const allowed = '["ringfence.shop.>", "$JS.API.>"]';
    const rights = `permissions: { publish: ${allowed}, subscribe: "ringfence.shop.>" }`;
    const { url } = await ownNats(`authorization { timeout: 60, users: [{ user: me, password: "p@ss", ${rights} }] }`);
    const login = { url, user: "me", password: "p@ss", namespace: "shop" };
    await expectCluster(login, { url: url.replace("//", "//me:p%40ss@"), namespace: "shop" });
    expect(await failure(joinHost({ ...login, password: "wrong" }))).toMatchObject({ code: "denied" });
    expect((await failure(joinHost({ ...login, namespace: "other" }))).message).toMatch(/"ringfence\.other\.>"/);
  });

  test("a token", async () => {
    const { url } = await ownNats("authorization { timeout: 60, token: hush }");
    await expectCluster({ url, token: "hush" });
    expect((await failure(joinHost({ url }))).message).toMatch(/did not let this host in/);
  });

  test("a .creds file, however it was saved", async () => {
    const { config, creds } = operatorMode();
    const { url } = await ownNats(config);
    const windows = Buffer.from(`\ufeff${creds.replaceAll("\n", "\r\n")}`, "utf16le");
    const folder = tempFolder({ plain: creds, windows, wrong: "not credentials", foreign: operatorMode().creds });
    const using = (name) => ({ url, credentials: join(folder, name) });
    await expectCluster(using("plain"), using("windows"));
    expect((await failure(joinHost(using("absent")))).message).toMatch(/credentials: cannot read .* no such file/);
    expect((await failure(joinHost(using("wrong")))).message).toMatch(/credentials: .* holds no JWT and seed/);
    await expectUpJoins(using("plain"), ["--nats-credentials", "plain"], folder);
    expect(await upRefusal(url, ["--nats-credentials", "foreign"], folder)).toMatch(/did not let this host in/);
  });

  test("TLS, with each side checking the other", async ({ skip }) => {
    if (spawnSync("openssl", ["version"]).error && !process.env.CI) skip("openssl is not installed");
    const folder = tempFolder();
    const [own, named, stranger] = ["IP:127.0.0.1", "DNS:localhost", "IP:127.0.0.1"].map((name, index) =>
      certificate(join(folder, String(index)), name),
    );
    const tlsServer = ({ cert, key }) =>
      ownNats(`tls { cert_file: "${cert}", key_file: "${key}", ca_file: "${own.cert}", verify: true, timeout: 60 }`);
    const { url } = await tlsServer(own);
    const refusal = async (options) => (await failure(joinHost(options))).message;
    // The client may notice only at its time limit that the server hung up.
    const uncertified = refusal({ url, tls: { ca: own.cert } });
    await expectCluster({ url, tls: { ca: own.cert, ...own } });
    const flagsFor = (ca) => ["--nats-tls-ca", ca, "--nats-tls-cert", "0.pem", "--nats-tls-key", "0.key"];
    await expectUpJoins({ url, tls: { ca: own.cert, ...own } }, flagsFor("0.pem"), folder);
    expect(await upRefusal(url, flagsFor("2.pem"), folder)).toMatch(/certificate.*check the tls settings/);
    expect(await refusal({ url, tls: { ca: stranger.cert, ...own } })).toMatch(/certificate.*check the tls settings/);
    expect(await refusal({ url: (await tlsServer(named)).url, tls: { ca: named.cert, ...own } })).toMatch(
      /does not match/,
    );
    expect(await refusal({ url: (await ownNats()).url.replace("nats:", "tls:") })).toMatch(/does not support 'tls'/);
    expect(await uncertified).toMatch(/cannot connect.*tls/);
  });
});

function certificate(stem, name) {
  const [cert, key] = [`${stem}.pem`, `${stem}.key`];
  const words = `req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN=test -addext subjectAltName=${name}`;
  execFileSync("openssl", [...words.split(" "), "-out", cert, "-keyout", key], { stdio: "ignore" });
  return { cert, key };
}

/** A server's settings under an operator, and the credentials of one user. */
function operatorMode() {
  const [operator, system, account] = [nkeys.createOperator(), nkeys.createAccount(), nkeys.createAccount()];
  const user = nkeys.createUser();
  const encode = (value) => Buffer.from(JSON.stringify(value)).toString("base64url");
  const jwt = (subject, issuer, nats) => {
    const claims = { iat: 1, iss: issuer.getPublicKey(), sub: subject.getPublicKey(), nats: { version: 2, ...nats } };
    const signed = `${encode({ typ: "JWT", alg: "ed25519-nkey" })}.${encode(claims)}`;
    return `${signed}.${Buffer.from(issuer.sign(Buffer.from(signed))).toString("base64url")}`;
  };
  const unlimited = { subs: -1, data: -1, payload: -1 };
  const limits = {
    ...unlimited,
    conn: -1,
    wildcards: true,
    mem_storage: -1,
    disk_storage: -1,
    streams: -1,
    consumer: -1,
  };
  const config = `
    operator: "${jwt(operator, operator, { type: "operator" })}"
    system_account: ${system.getPublicKey()}
    authorization { timeout: 60 }
    resolver: MEMORY
    resolver_preload: {
      ${system.getPublicKey()}: "${jwt(system, operator, { type: "account" })}"
      ${account.getPublicKey()}: "${jwt(account, operator, { type: "account", limits })}"
    }`;
  const block = (name, text) => `-----BEGIN ${name}-----\n${text}\n------END ${name}------\n\n`;
  const token = jwt(user, account, { type: "user", ...unlimited });
  return { config, creds: block("NATS USER JWT", token) + block("USER NKEY SEED", Buffer.from(user.getSeed())) };
}

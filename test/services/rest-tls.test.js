import { execFile } from "node:child_process";
import { generateKeyPairSync, sign, X509Certificate } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:https";
import { join } from "node:path";
import { promisify } from "node:util";
import { expect, onTestFinished, test } from "vitest";
import { tempFolder } from "../support/host.js";

function der(tag, ...parts) {
  const body = Buffer.concat(parts.map((part) => Buffer.from(part)));
  const { length } = body;
  const size = length < 128 ? [length] : length < 256 ? [0x81, length] : [0x82, length >> 8, length & 255];
  return Buffer.concat([Buffer.of(tag, ...size), body]);
}

/** A self-signed certificate for one IP address. Node can read these, but has no call to make one. */
function certify(commonName, address, until = "20991231000000Z") {
  const { publicKey, privateKey } = generateKeyPairSync("ed25519");
  const sequence = (...parts) => der(0x30, ...parts);
  const ed25519 = sequence(der(6, [43, 101, 112]));
  const name = sequence(der(0x31, sequence(der(6, [85, 4, 3]), der(12, commonName))));
  const validity = sequence(der(0x17, "200101000000Z"), der(0x18, until));
  const altName = sequence(der(6, [85, 29, 17]), der(4, sequence(der(0x87, address))));
  const key = publicKey.export({ type: "spki", format: "der" });
  const [version, serial] = [der(0xa0, der(2, [2])), der(2, [1])];
  const signed = sequence(version, serial, ed25519, name, validity, name, key, der(0xa3, sequence(altName)));
  const whole = sequence(signed, ed25519, der(3, [0], sign(null, signed, privateKey)));
  return { cert: new X509Certificate(whole).toString(), key: privateKey.export({ type: "pkcs8", format: "pem" }) };
}

// Node reads NODE_EXTRA_CA_CERTS only as it starts, so the host has a process of its own.
const PROGRAM = `
  import { createHost } from "ringfence";
  const host = await createHost({ workers: 1, data: process.env.DATA });
  const outcomes = {};
  for (const [name, url] of JSON.parse(process.env.UPSTREAMS)) {
    await host.invoke("/services/rest", "spawn", { listen: "/" + name, url, headers: { "X-Api-Key": "sesame" } });
    outcomes[name] = await host.invoke("/" + name, "GET").then((reply) => reply.text(), (e) => e.code + ": " + e.message);
  }
  await host.close();
  console.log(JSON.stringify(outcomes));`;

test.each([{}, { NODE_TLS_REJECT_UNAUTHORIZED: "0" }])(
  "credentials go only to a server whose certificate is trusted, current and its own, with %j",
  async (variables) => {
    const identities = {
      sound: certify("sound", [127, 0, 0, 1]),
      misnamed: certify("misnamed", [127, 0, 0, 2]),
      expired: certify("expired", [127, 0, 0, 1], "20210101000000Z"),
      unknown: certify("unknown", [127, 0, 0, 1]),
    };
    const heard = [];
    const upstreams = [];
    for (const [name, identity] of Object.entries(identities)) {
      const server = createServer(identity, ({ headers }, response) => {
        heard.push([name, headers["x-api-key"]]);
        response.end("private");
      });
      await once(server.listen(0, "127.0.0.1"), "listening");
      onTestFinished(() => void server.close().closeAllConnections());
      upstreams.push([name, `https://127.0.0.1:${server.address().port}/`]);
    }
    const { sound, misnamed, expired } = identities;
    const folder = tempFolder({ "ca.pem": sound.cert + misnamed.cert + expired.cert });
    const env = {
      ...process.env,
      ...variables,
      NODE_EXTRA_CA_CERTS: join(folder, "ca.pem"),
      DATA: join(folder, "data"),
      UPSTREAMS: JSON.stringify(upstreams),
    };
    const { stdout } = await promisify(execFile)(process.execPath, ["--input-type=module", "-e", PROGRAM], { env });
    expect(JSON.parse(stdout)).toEqual({
      sound: "private",
      misnamed: expect.stringMatching(/^failed: .*certificate for another name.*ERR_TLS_CERT_ALTNAME_INVALID/),
      expired: expect.stringMatching(/^failed: .*out of date.*CERT_HAS_EXPIRED/),
      unknown: expect.stringMatching(/^failed: .*NODE_EXTRA_CA_CERTS.*SELF_SIGNED/),
    });
    expect(heard).toEqual([["sound", "sesame"]]);
  },
);

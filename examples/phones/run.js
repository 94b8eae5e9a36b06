// Serves the directory, and uses it over HTTP: node examples/phones/run.js

import { randomUUID } from "node:crypto";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createHost } from "ringfence";
import { startBilling } from "./billing.js";

process.env.PHONES_TOKEN = randomUUID();
process.env.BILLING_TOKEN = randomUUID();
const billing = await startBilling(process.env.BILLING_TOKEN, new Map([["5550100", 1250]]));
process.env.BILLING_URL = billing.url;

const data = mkdtempSync(join(tmpdir(), "phones-"));
const host = await createHost({ data, port: 0 });

async function show(method, path, body) {
  const headers = { Authorization: `Bearer ${process.env.PHONES_TOKEN}` };
  const response = await fetch(host.url + path, { method, headers, body: JSON.stringify(body) });
  const answer = await response.json();
  console.log(`${method} ${path}\n  ${response.status} ${response.ok ? JSON.stringify(answer) : answer.message}`);
}

try {
  await host.load(new URL("app.json5", import.meta.url));
  await show("PUT", "/api/users/ada", { phones: [{ imei: 490154203237518, number: "555 0100" }] });
  await show("PUT", "/api/users/ada", { phones: [{ imei: "490154203237519", number: "555 0100" }] });
  await show("PUT", "/api/users/ada", { phones: [{ imei: "490154203237518", number: "555 0100" }] });
  await show("GET", "/api/users?prefix=a&limit=5");
  await show("GET", "/api/users/bo");
  await show("GET", "/api/users/ada/bill");
  console.log(`The billing system was asked for ${billing.requests}`);
} finally {
  await host.close();
  billing.close();
  rmSync(data, { recursive: true });
}

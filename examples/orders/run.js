// Places three orders, the first during an outage of the payment provider: node examples/orders/run.js

import { randomUUID } from "node:crypto";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createHost } from "ringfence";
import { startProvider } from "./provider.js";

process.env.PAYMENTS_TOKEN = randomUUID();
const provider = await startProvider(process.env.PAYMENTS_TOKEN);
process.env.PAYMENTS_URL = provider.url;
provider.outages = 2;

const data = mkdtempSync(join(tmpdir(), "orders-"));
const host = await createHost({ data });
try {
  await host.load(new URL("app.json5", import.meta.url));
  const news = host.listen("/shop/news");
  const orders = [
    { id: "A1", item: "tea", card: "4242 4242" },
    { id: "A2", item: "coffee", card: "4242 4242" },
    { id: "A3", item: "tea", card: "4000 0000" },
  ];
  for (const order of orders) console.log(`${order.id}: ${(await host.invoke("/shop/desk", "place", order)).text()}`);

  for await (const message of news) {
    const { id, status } = message.json();
    console.log(`${id}: ${status}`);
    if (id === orders.at(-1).id) break;
  }
} finally {
  await host.close();
  provider.close();
  rmSync(data, { recursive: true });
}

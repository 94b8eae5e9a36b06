// Stands in for a billing system, on loopback.

import { once } from "node:events";
import { createServer } from "node:http";

/** `balances` are cents, by number. `requests` gathers the URLs that were asked for. */
export async function startBilling(token, balances) {
  const requests = [];
  const server = createServer((request, response) => {
    requests.push(request.url);
    const number = /^\/api\/billing\/([^/?]+)/.exec(request.url)?.[1].replace("%2B", "+");
    if (request.headers.authorization !== `Bearer ${token}`) return response.writeHead(401).end();
    if (!balances.has(number)) return response.writeHead(404).end();
    response.writeHead(200, { "Content-Type": "application/json" });
    response.end(`{"currency":"EUR","balance_cents":${balances.get(number)}}`);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  return { url: `http://127.0.0.1:${server.address().port}`, requests, close: () => server.close() };
}

// Stands in for a payment provider, on loopback.

import { once } from "node:events";
import { createServer } from "node:http";
import { json } from "node:stream/consumers";

/** While `outages` is above 0, each request uses one up and is answered 503. A card that ends in 0 is declined. */
export async function startProvider(token) {
  const provider = { outages: 0, charges: new Map() };
  const statusFor = async (request) => {
    if (request.headers.authorization !== `Bearer ${token}`) return 401;
    if (provider.outages > 0) {
      provider.outages--;
      return 503;
    }
    const charge = await json(request);
    if (charge.card.endsWith("0")) return 402;
    provider.charges.set(request.headers["idempotency-key"], charge);
    return 201;
  };
  const server = createServer(async (request, response) => {
    response.writeHead(await statusFor(request).catch(() => 400)).end();
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  return Object.assign(provider, { url: `http://127.0.0.1:${server.address().port}`, close: () => server.close() });
}

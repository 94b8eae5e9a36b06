// A Node app that runs a plug-in, and serves it one thing in return.

import { createHost } from "ringfence";

const prices = new Map([["tea", 450]]);
const host = await createHost({ workers: 1 });

host.listen("/prices", (message) => {
  if (!prices.has(message.text())) throw new Error(`we do not sell ${message.text()}`);
  return prices.get(message.text());
});

await host.spawn({
  module: new URL("discount.ts", import.meta.url),
  listen: "/discount",
  contacts: ["/prices"],
  limits: { cpuMs: 100, memoryMb: 8 },
});

for (const item of ["tea", "gin"]) {
  try {
    console.log(`${item}: ${(await host.invoke("/discount", "quote", item)).json()} cents`);
  } catch (error) {
    console.log(`${item}: ${error.code}: ${error.message}`);
  }
}

await host.close();

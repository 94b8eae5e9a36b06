// What `npm start` runs: four services on two worker threads, one of them up to no good.

import { createHost } from "ringfence";

const host = await createHost({ workers: 2, log: false });
const ask = async (path, command, body) => (await host.invoke(`/tour/${path}`, command, body)).text();

try {
  console.log("Compiling four AssemblyScript services (they are cached for next time)...");
  await host.load(new URL("app.json5", import.meta.url));
  for (const { path, workers } of (await host.invoke("/services/wasm", "list")).json()) {
    console.log(`  ${path} is on worker ${workers}`);
  }

  console.log("\nThe lobby invokes the greeter, and sends an event that the audit hears:");
  for (const name of ["Ada", "Grace"]) console.log(`  ${await ask("lobby", "arrive", name)}`);

  console.log("\nThe rogue pries into the audit, which is not among its contacts:");
  console.log(`  ${await ask("rogue", "pry").catch((error) => error.message)}`);

  console.log("\nThe rogue spins for ever, while visitors keep arriving:");
  let verdict;
  ask("rogue", "spin").catch((error) => {
    verdict = error;
  });
  let visitors = 0;
  for (; !verdict; visitors++) await ask("lobby", "arrive", "someone");
  console.log(`  ${verdict.code}: ${verdict.message}`);
  console.log(
    `  Meanwhile the others served ${visitors} visitors, and the audit counts ${await ask("audit", "count")} in all.`,
  );
  console.log(`  The rogue is back as a fresh instance, with ${await ask("rogue", "turns")} turns behind it.`);
} finally {
  await host.close();
}

import { createHost, type ErrorCode, type Reply, RingfenceError } from "ringfence";
import { startGuest } from "ringfence/testing";

const host = await createHost({ workers: 2 });
await host.spawn({ module: "greeter.ts", listen: "/greeter", limits: { cpuMs: 5000 } });
const reply: Reply = await host.invoke("/greeter", "greet", "Ada");
console.log(reply.text());
try {
  // @ts-expect-error A command is a string. If the types did not resolve, this would be no error.
  await host.invoke("/greeter", "absent" as unknown);
} catch (error) {
  const code: ErrorCode | null = error instanceof RingfenceError ? error.code : null;
  console.log(code);
}
await host.close();

const guest = await startGuest("greeter.ts");
console.log((await guest.invoke("greet", "Grace")).text());
await guest.close();

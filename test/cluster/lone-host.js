// Prints how many of the NATS client's files a host loads by itself, and how many the cluster's code adds.

import { createRequire } from "node:module";
import { createHost } from "ringfence";

const { cache } = createRequire(import.meta.url);
const countLoaded = () => Object.keys(cache).filter((file) => file.includes("@nats-io")).length;

const host = await createHost({ workers: 1, data: process.argv[2] });
await host.invoke("/services/wasm", "list");
await host.publish("/topic", "go");
await host.close();
const alone = countLoaded();
await import("#host/cluster/index.js");
console.log(JSON.stringify({ alone, withCluster: countLoaded() }));

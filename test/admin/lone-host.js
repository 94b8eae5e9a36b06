import { createHost } from "ringfence";
import { startControl } from "#host/admin/control.js";
import { Host } from "#host/embedding/host.js";

// A host in a process of its own, on the data folder given, for a test to kill.
const host = await createHost({ workers: 1, data: process.argv[2] });
await (await startControl(Host.contextOf(host))).restore();
console.log("up");

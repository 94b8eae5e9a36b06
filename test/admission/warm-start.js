import { Session } from "node:inspector";

// Admits main.ts in the folder given, and prints every script that the process loaded.

const loaded = [];
const session = new Session();
session.connect();
session.on("Debugger.scriptParsed", ({ params }) => loaded.push(params.url));
session.post("Debugger.enable");

const { Admission } = await import("#host/admission/admission.js");
const admission = new Admission();
await admission.admit({ module: "main.ts", folder: process.argv[2], client: { name: "operator", trusted: true } });
await admission.close();
console.log(JSON.stringify(loaded));

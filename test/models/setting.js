import { fileURLToPath } from "node:url";
import { failure, startHost } from "../support/host.js";

export const TYPED = fileURLToPath(new URL("guests/typed.ts", import.meta.url));

/** A host with the typed guest at `/people`. `ask` gives a reply's text, and `refusal` a failure as "code: message". */
export async function startTyped(spec = {}, options = {}) {
  const host = await startHost(options);
  await host.spawn({ module: TYPED, listen: "/people", limits: { cpuMs: 60_000, timeoutMs: 120_000 }, ...spec });
  return {
    host,
    ask: async (command, body) => (await host.invoke("/people", command, body)).text(),
    refusal: async (command, body) => {
      const { code, message } = await failure(host.invoke("/people", command, body));
      return `${code}: ${message}`;
    },
  };
}

export const ADA = { id: 0, user_name: "Ada", nickname: "none", note: null, age: 30, phones: [], boss: null };

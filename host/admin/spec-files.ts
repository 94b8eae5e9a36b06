import { resolve } from "node:path";
import { isRecord } from "../protocol/fields.js";
import { namesFile } from "../services/wasm/spec.js";

/** Makes the file names of a spec and its launched contacts absolute, for a host that runs in another folder. */
export function withFilesIn(folder: string, spec: Record<string, unknown>): Record<string, unknown> {
  const { module, script, contacts } = spec;
  const anchor = (contact: unknown): unknown => (isRecord(contact) ? withFilesIn(folder, contact) : contact);
  return {
    ...spec,
    ...(typeof module === "string" && { module: resolve(folder, module) }),
    ...(typeof script === "string" && namesFile("script", script) && { script: resolve(folder, script) }),
    ...(contacts ? { contacts: [contacts].flat().map(anchor) } : {}),
  };
}

import { fileURLToPath } from "node:url";
import { Validator } from "@seriousme/openapi-schema-validator";
import { expect } from "vitest";
import { catalogueService } from "#host/openapi/catalogue.js";
import { readChannelSpec } from "#host/services/http/spec.js";

export const PHONES = fileURLToPath(new URL("../../examples/phones/app.json5", import.meta.url));

export async function expectValid(document) {
  expect(await new Validator().validate(structuredClone(document))).toEqual({ valid: true });
}

/** A catalogue of services that say `sections` of themselves, by path. What it was warned of is in `warnings`. */
export function catalogueOf(sections, channels = []) {
  const warnings = [];
  const services = Object.entries(sections).map(([path, section]) => {
    const models = typeof section === "string" ? section : JSON.stringify({ version: 1, ...section });
    const commands = Object.keys(section.commands ?? { run: {} });
    return catalogueService(path, { commands, models }, (text) => warnings.push(text));
  });
  const specs = channels.map((channel) => readChannelSpec(channel, "/"));
  return { title: "Test", url: null, api: [], services, channels: specs, warnings };
}

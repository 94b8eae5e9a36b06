import { resolve } from "node:path";
import type { Command } from "commander";
import { RingfenceError } from "../protocol/errors.js";
import { type CatalogueFlags, readCatalogue, withCatalogueOptions } from "./shared/catalogue.js";
import { print, printResult } from "./shared/output.js";
import { writeOutput } from "./shared/output-file.js";

interface Flags extends CatalogueFlags {
  readonly output?: string;
}

export function define(command: Command): void {
  withCatalogueOptions(command.option("-o, --output <file>", "where to write it (default: standard output)"))
    .description("write the OpenAPI file of an app, or of the running host")
    .action(openapi);
}

async function openapi(manifest: string | undefined, flags: Flags): Promise<void> {
  const { output = "-" } = flags;
  if (manifest !== undefined && resolve(output) === resolve(manifest)) {
    throw new RingfenceError("invalid", "--output: that is the manifest itself; name another file");
  }
  const { openApiDocument } = await import("../openapi/document.js");
  const text = JSON.stringify(openApiDocument(await readCatalogue(manifest, flags), flags.apiVersion), null, 2);
  if (output === "-") return print(text);
  writeOutput(output, `${text}\n`);
  printResult(flags, { file: resolve(output) }, output);
}

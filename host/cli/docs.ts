import { readdirSync, readFileSync, rmSync, statSync } from "node:fs";
import { join, resolve } from "node:path";
import type { Command } from "commander";
import { RingfenceError } from "../protocol/errors.js";
import { type CatalogueFlags, readCatalogue, withCatalogueOptions } from "./shared/catalogue.js";
import { printResult } from "./shared/output.js";
import { writeOutput } from "./shared/output-file.js";

interface Flags extends CatalogueFlags {
  readonly output: string;
}

export function define(command: Command): void {
  withCatalogueOptions(command.requiredOption("-o, --output <dir>", "the folder to write it in"))
    .description("write a static site that documents an app, or the running host")
    .action(docs);
}

async function docs(manifest: string | undefined, flags: Flags): Promise<void> {
  const { PAGE_MARK, PAGE_PREFIX, siteOf } = await import("../openapi/site/site.js");
  const folder = resolve(flags.output);
  const isOurs = (name: string): boolean => readIfFile(join(folder, name))?.includes(PAGE_MARK.markup) ?? false;
  const files = siteOf(await readCatalogue(manifest, flags), flags.apiVersion);
  const inTheWay = !isOurs("index.html") && ["index.html", "style.css"].find((name) => readIfFile(join(folder, name)));
  if (inTheWay) {
    throw new RingfenceError(
      "invalid",
      `--output: ${join(folder, inTheWay)} is not this command's; name another folder`,
    );
  }
  for (const [name, text] of files) writeOutput(join(folder, name), text);
  // The page of a service that is gone would otherwise go on being published.
  for (const name of readdirSync(folder)) {
    if (name.startsWith(PAGE_PREFIX) && !files.has(name) && isOurs(name)) rmSync(join(folder, name));
  }
  printResult(flags, { folder, files: [...files.keys()] }, join(flags.output, "index.html"));
}

function readIfFile(file: string): string | undefined {
  try {
    return statSync(file).isFile() ? readFileSync(file, "utf8") : undefined;
  } catch {
    return undefined;
  }
}

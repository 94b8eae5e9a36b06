// What `openapi` and `docs` share: their flags, and where their facts come from.

import type { Command } from "commander";
import type { Catalogue } from "../../openapi/catalogue.js";
import { RingfenceError } from "../../protocol/errors.js";
import { type CompileFlag, compileOption } from "./component.js";
import { connect } from "./connection.js";
import { readJson } from "./json-flag.js";
import { type DataFlag, dataOption, type JsonFlag, jsonOption } from "./options.js";
import { note } from "./output.js";

export interface CatalogueFlags extends DataFlag, JsonFlag, CompileFlag {
  readonly title?: string;
  readonly apiVersion: string;
  readonly server?: string;
  readonly api?: string;
}

export function withCatalogueOptions(command: Command): Command {
  return command
    .argument("[manifest]", "the app to describe (default: all that the running host has)")
    .option("--title <text>", "the API's name (default: the app's)")
    .option("--api-version <text>", "the API's version", "1.0.0")
    .option("--server <url>", "where clients find it (default: the running host, or http://127.0.0.1:8080)")
    .option("--api <json>", "the security of /api/invoke, as given to up, or @file; its secrets may be left out")
    .addOption(compileOption())
    .addOption(dataOption())
    .addOption(jsonOption());
}

export async function readCatalogue(manifest: string | undefined, flags: CatalogueFlags): Promise<Catalogue> {
  const { readSchemes } = await import("../../services/http/credentials.js");
  const url = flags.server === undefined ? undefined : readServer(flags.server);
  const api = flags.api === undefined ? undefined : readSchemes(await readJson("--api", flags.api), "--api");
  const found = manifest === undefined ? await ofRunningHost(flags) : await ofManifest(manifest, flags);
  return { ...found, title: flags.title || found.title, url: url ?? found.url, api: api ?? found.api };
}

async function ofRunningHost(flags: DataFlag): Promise<Catalogue> {
  const { catalogueOfHost } = await import("../../openapi/catalogue.js");
  const host = await connect(flags).catch((error: RingfenceError) => {
    throw error.code === "not-found" ? new RingfenceError(error.code, `${error.message}, or name a manifest`) : error;
  });
  return catalogueOfHost(host, note);
}

async function ofManifest(file: string, { compileMs }: CompileFlag): Promise<Catalogue> {
  const [{ catalogueOfManifest, readManifestOutline }, { withOwnHost }, { Host }] = await Promise.all([
    import("../../openapi/survey.js"),
    import("./own-host.js"),
    import("../../embedding/host.js"),
  ]);
  const manifest = readManifestOutline(file);
  return withOwnHost({ compileMs }, (host) => catalogueOfManifest(Host.contextOf(host), manifest, note));
}

/** It goes into a file that is meant to be handed out, so it may not hold a password. */
function readServer(typed: string): string {
  const url = URL.canParse(typed) ? new URL(typed) : null;
  if (url && /^https?:$/.test(url.protocol) && !(url.username || url.password || url.search || url.hash)) {
    return (url.origin + url.pathname).replace(/\/+$/, "");
  }
  throw new RingfenceError("invalid", "--server: write a URL such as https://api.example.com, with no user or query");
}

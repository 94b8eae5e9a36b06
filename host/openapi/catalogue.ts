import type { ServiceInfo } from "../broker/listing.js";
import { RingfenceError, toFault } from "../protocol/errors.js";
import type { Reply } from "../protocol/message.js";
import { checkCommand, WASM_PATH } from "../protocol/path.js";
import { HTTP_PATH } from "../services/http/api.js";
import type { Scheme } from "../services/http/credentials.js";
import { readRoute } from "../services/http/route.js";
import type { ChannelSpec } from "../services/http/spec.js";
import { type Contract, NO_CONTRACT, readContract } from "./contract.js";

export interface CatalogueService {
  readonly path: string;
  readonly commands: readonly string[];
  readonly contract: Contract;
}

/** All that the OpenAPI file and the site are made from. It holds no secret. */
export interface Catalogue {
  readonly title: string;
  /** Where the channels are served, if that is known. */
  readonly url: string | null;
  /** The ways into `/api/invoke`; none if they are not known. */
  readonly api: readonly Scheme[];
  readonly services: readonly CatalogueService[];
  readonly channels: readonly ChannelSpec[];
}

/** What `inspect` on `/services/wasm` answers. */
export interface Inspected {
  readonly commands: readonly string[];
  readonly models: string | null;
}

export type Warn = (text: string) => void;

/** One guest's bad section costs only its own models, since the other services may be someone else's. */
export function catalogueService(path: string, { commands, models }: Inspected, warn: Warn): CatalogueService {
  try {
    const contract = models === null ? NO_CONTRACT : readContract(models);
    for (const name of contract.commands.keys()) checkCommand(name);
    return { path, commands, contract };
  } catch (error) {
    warn(`${path}: its models are left out: ${toFault(error).message}`);
    return { path, commands, contract: NO_CONTRACT };
  }
}

interface Invoker {
  invoke(target: string, command: string, body?: unknown): Promise<Reply>;
}

/** Everything that is running on this host, the channels that guests spawned included. */
export async function catalogueOfHost(host: Invoker, warn: Warn): Promise<Catalogue> {
  const listed = (await host.invoke(WASM_PATH, "list", { local: true })).json<ServiceInfo[]>();
  const services: CatalogueService[] = [];
  for (const { path } of listed.filter(({ kind }) => kind === "wasm" || kind === "script")) {
    try {
      services.push(catalogueService(path, (await host.invoke(WASM_PATH, "inspect", { path })).json(), warn));
    } catch (error) {
      const hasStopped = error instanceof RingfenceError && error.code === "not-found";
      if (!hasStopped) throw error;
    }
  }
  const channels = listed
    .filter(({ kind, details }) => kind === "http" && typeof details.route === "string")
    .map(
      ({ path, details }) => ({ ...details, listen: path, route: readRoute(details.route as string) }) as ChannelSpec,
    );
  const { url, api } = (await host.invoke(HTTP_PATH, "describe")).json<Pick<Catalogue, "url" | "api">>();
  return { title: "Ringfence", url, api, services, channels };
}

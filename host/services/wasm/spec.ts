import { dirname, resolve } from "node:path";
import type { ModuleSource } from "../../admission/admission.js";
import type { Broker } from "../../broker/broker.js";
import type { App, Rights, Service } from "../../broker/service.js";
import { Fields, isRecord } from "../../protocol/fields.js";
import { readLimits } from "../../protocol/limits.js";
import { resolvePath, resolvePattern } from "../../protocol/path.js";
import { confine } from "./confine.js";

const MAX_PATTERNS = 256;
const MAX_REPLICAS = 10_000;
const MAX_CONFIG_LENGTH = 1024 * 1024;
const MAX_FILE_NAME_LENGTH = 4096;
const MAX_CONFIG_DEPTH = 256;
const MAX_LAUNCH_DEPTH = 8;
const COMMON_KEYS = ["contacts", "listens", "config", "replicas", "limits"];
const BASE64 = /^[A-Za-z0-9+/]*={0,2}$/;

export type GuestKind = "wasm" | "script";

/** A guest's spec, checked, with its paths resolved and within its requester's rights. */
export interface GuestSpec extends Rights {
  readonly kind: GuestKind;
  readonly source: ModuleSource;
  readonly path: string;
  readonly app: App;
  /** What `source` is relative to. */
  readonly folder: string;
  /** JSON. */
  readonly config: string;
  readonly replicas: number;
  /** The contacts to launch with it, unless they are running. */
  readonly launches: readonly GuestSpec[];
  /** The requester's other children that it may send to, for as long as they live. */
  readonly siblings: readonly string[];
  /** Says which entry of a manifest an error is about. */
  readonly origin?: string;
}

/** Whether `source` is a file's name, rather than bytes or a script's text. */
export function namesFile(kind: GuestKind, source: ModuleSource): boolean {
  if (typeof source !== "string") return false;
  return kind === "wasm" || (source.length <= MAX_FILE_NAME_LENGTH && /^[^\n]+\.[cm]?[jt]s$/.test(source));
}

/** The specs, and after them the contacts that they launch. Of two at one path, the first counts. */
export function withLaunches(specs: readonly GuestSpec[]): GuestSpec[] {
  const all = new Map(specs.map((spec) => [spec.path, spec]));
  for (const { launches, origin } of all.values()) {
    for (const launch of launches) if (!all.has(launch.path)) all.set(launch.path, { ...launch, origin });
  }
  return [...all.values()];
}

/** Reads the specs that one requester sends. */
export class SpecReader {
  /** A manifest's top-level contacts are in each of its specs, and are read once. */
  private readonly launches = new Map<object, GuestSpec>();

  /** `coming` are the paths of the services that it is spawning in the same batch. */
  constructor(
    private readonly broker: Broker,
    private readonly requester: Service,
    private readonly coming: ReadonlySet<string> = new Set(),
  ) {}

  read(value: unknown, kind: GuestKind): GuestSpec {
    const sourceKey = kind === "wasm" ? "module" : "script";
    const fields = new Fields(value, [sourceKey, "listen", ...COMMON_KEYS]);
    const source = readSource(fields, sourceKey);
    const { requester } = this;
    const path = resolvePath(
      fields.string("listen") ?? fields.missing("listen", '"/greeter"'),
      requester.app.path,
      "listen",
    );
    const isFile = typeof source === "string" && namesFile(kind, source);
    const folder = isFile ? dirname(resolve(requester.app.folder, source)) : requester.app.folder;
    const app = this.broker.registry.appFor(requester, path, folder);
    const alone = app !== requester.app && isFile;
    return this.complete(
      fields,
      { kind, source: alone ? resolve(requester.app.folder, source) : source, path, app },
      0,
    );
  }

  private complete(
    fields: Fields,
    head: Pick<GuestSpec, "kind" | "source" | "path" | "app">,
    depth: number,
  ): GuestSpec {
    const { requester } = this;
    const { app } = head;
    const launches: GuestSpec[] = [];
    const shared = requester.trusted ? app.contacts : [];
    const own = fields.list("contacts", MAX_PATTERNS);
    const contacts = [...own, ...shared].map((contact, index) => {
      const name = index < own.length ? fields.name(`contacts[${index}]`) : `contacts[${index - own.length}]`;
      if (!isRecord(contact)) return resolvePattern(contact as string, app.path, name);
      const launch = this.readContact(contact, name, app, depth, index < own.length || depth === 0);
      if (launch.spec) launches.push(launch.spec);
      return launch.path;
    });
    const listens = fields.list("listens", MAX_PATTERNS);
    const config = readConfig(fields);
    const spec: GuestSpec = {
      ...head,
      folder: app.folder,
      contacts: [...new Set(contacts)],
      listens: listens.map((each, index) => resolvePattern(each as string, app.path, fields.name(`listens[${index}]`))),
      limits: { ...requester.inheritedLimits, ...readLimits(fields.raw("limits"), fields.name("limits")) },
      config,
      replicas: fields.number("replicas", { min: 1, max: MAX_REPLICAS }) ?? 1,
      launches,
      siblings: [],
    };
    if (requester.trusted) return spec;
    return { ...spec, ...confine(requester, spec, (path) => this.isSibling(path, spec)) };
  }

  /** `{path, module}` or `{path, script}`, with any other key of a spec. */
  private readContact(
    value: Record<string, unknown>,
    name: string,
    app: App,
    depth: number,
    launch: boolean,
  ): { path: string; spec?: GuestSpec } {
    const known = launch && this.launches.get(value);
    if (known) return { path: known.path, spec: known };
    const [kind, sourceKey] = "script" in value ? (["script", "script"] as const) : (["wasm", "module"] as const);
    const fields = new Fields(value, ["path", sourceKey, ...COMMON_KEYS], name);
    const path = resolvePath(
      fields.string("path") ?? fields.missing("path", '"*billing"'),
      app.path,
      fields.name("path"),
    );
    if (!launch || fields.raw(sourceKey) === undefined) return { path };
    if (depth === MAX_LAUNCH_DEPTH)
      fields.refuse("contacts", `launch ${MAX_LAUNCH_DEPTH} deep at most; list them side by side`);
    const head = { kind, source: readSource(fields, sourceKey), path, app };
    const spec = { ...this.complete(fields, head, depth + 1), folder: this.requester.app.folder };
    this.launches.set(value, spec);
    return { path, spec };
  }

  private isSibling(path: string, { launches }: GuestSpec): boolean {
    const owner = this.broker.directory.owner(path);
    if (owner) return owner.parent === this.requester;
    return this.coming.has(path) || launches.some((launch) => launch.path === path);
  }
}

function isDeeperThan(value: unknown, depth: number): boolean {
  if (typeof value !== "object" || value === null) return false;
  return depth === 0 || Object.values(value).some((inner) => isDeeperThan(inner, depth - 1));
}

function readConfig(fields: Fields): string {
  const value = fields.raw("config") ?? null;
  if (isDeeperThan(value, MAX_CONFIG_DEPTH)) {
    fields.refuse("config", `is nested too deep; keep it to ${MAX_CONFIG_DEPTH} levels`);
  }
  const config = JSON.stringify(value);
  if (config.length > MAX_CONFIG_LENGTH) fields.refuse("config", "is over 1 MiB; send large data in a message");
  return config;
}

/** A file name, or bytes, which JSON carries as `{base64}`. */
function readSource(fields: Fields, key: string): ModuleSource {
  const value = fields.raw(key) ?? fields.missing(key, key === "module" ? '"greeter.ts"' : '"boot.js"');
  const most = key === "module" ? MAX_FILE_NAME_LENGTH : Number.POSITIVE_INFINITY;
  if (typeof value === "string" && value !== "" && value.length <= most && !value.includes("\0")) return value;
  const base64 = isRecord(value) ? value.base64 : undefined;
  if (typeof base64 === "string" && BASE64.test(base64)) return Buffer.from(base64, "base64");
  return fields.refuse(key, "expected a file name, or bytes");
}

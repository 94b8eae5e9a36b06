import { Fields } from "../protocol/fields.js";
import { quote } from "../protocol/text.js";

/** The `nats` option, checked and with its defaults. */
export interface ClusterOptions {
  /** Each is `host:port`, without credentials, and so fit to show. */
  readonly servers: readonly string[];
  /** Safe as one token of a subject, and inside the name of a stream or a bucket. */
  readonly namespace: string;
  /** What listings call this host, if not its machine's name. */
  readonly name: string | undefined;
  readonly user: string | undefined;
  readonly password: string | undefined;
  readonly token: string | undefined;
  /** The name of a `.creds` file. */
  readonly credentials: string | undefined;
  /** The names of PEM files. If this is set at all, a server without TLS is refused. */
  readonly tls: { readonly ca?: string; readonly cert?: string; readonly key?: string } | undefined;
  readonly replicas: number;
  /** How long this host may be silent before the others give it up. */
  readonly leaseMs: number;
}

interface Address {
  readonly server: string;
  readonly isSecure: boolean;
  readonly user: string;
  readonly password: string;
}

const KEYS = ["url", "namespace", "name", "user", "password", "token", "credentials", "tls", "replicas", "leaseMs"];
export const LEASE_RANGE = { min: 500, max: 600_000 };
const MAX_SERVERS = 32;
const DEFAULT_PORT = "4222";
const EXAMPLE = '"nats://127.0.0.1:4222"';
const WORD = /^[A-Za-z0-9][A-Za-z0-9_-]{0,31}$/;

/** No refusal quotes a URL or a credential. */
export function readClusterOptions(typed: unknown): ClusterOptions {
  const fields = new Fields(typeof typed === "string" ? { url: typed } : typed, KEYS, "options.nats");
  const addresses = readAddresses(fields);
  return {
    servers: addresses.map(({ server }) => server),
    namespace: readWord(fields, "namespace") ?? "default",
    name: readWord(fields, "name"),
    ...readLogin(fields, addresses),
    tls: readTls(fields) ?? (addresses.some(({ isSecure }) => isSecure) ? {} : undefined),
    replicas: fields.number("replicas", { min: 1, max: 5 }) ?? 1,
    leaseMs: fields.number("leaseMs", LEASE_RANGE) ?? 10_000,
  };
}

function readAddresses(fields: Fields): Address[] {
  const urls = fields
    .list("url", MAX_SERVERS)
    .flatMap((url) =>
      typeof url === "string" ? url.split(",") : fields.refuse("url", `expected text, as in ${EXAMPLE}`),
    )
    .map((url) => url.trim())
    .filter((url) => url !== "");
  if (urls.length === 0) fields.missing("url", EXAMPLE);
  return urls.map((url, index) => {
    const which = urls.length > 1 ? `number ${index + 1} ` : "";
    return parseAddress(url) ?? fields.refuse("url", `${which}is not a nats:// or tls:// address, such as ${EXAMPLE}`);
  });
}

function parseAddress(typed: string): Address | undefined {
  try {
    const url = new URL(typed.includes("://") ? typed : `nats://${typed}`);
    const hasMore = url.pathname.length > 1 || url.search !== "" || url.hash !== "";
    if (!["nats:", "tls:"].includes(url.protocol) || url.hostname === "" || hasMore) return undefined;
    return {
      server: `${url.hostname}:${url.port || DEFAULT_PORT}`,
      isSecure: url.protocol === "tls:",
      user: decodeURIComponent(url.username),
      password: decodeURIComponent(url.password),
    };
  } catch {
    return undefined;
  }
}

function readWord(fields: Fields, key: string): string | undefined {
  const word = fields.string(key);
  if (word === undefined || WORD.test(word)) return word;
  return fields.refuse(
    key,
    `${quote(word)} will not do: use 1 to 32 letters, digits, "-" and "_", a letter or digit first`,
  );
}

/** As other NATS clients read a URL, `name:secret@` is a user and its password, and `secret@` a token. */
function readLogin(fields: Fields, addresses: readonly Address[]) {
  const secret = (key: string): string | undefined => {
    const value = fields.raw(key);
    return value === undefined || typeof value === "string" ? value : fields.refuse(key, "expected a string");
  };
  const [inUrl, ...others] = addresses.filter(({ user }) => user !== "");
  if (others.some(({ user, password }) => user !== inUrl.user || password !== inUrl.password)) {
    fields.refuse("url", "its addresses carry different credentials; every server must take the same ones");
  }
  const login = {
    user: fields.string("user") ?? (inUrl?.password ? inUrl.user : undefined),
    password: secret("password") ?? (inUrl?.password || undefined),
    token: secret("token") ?? (inUrl?.password === "" ? inUrl.user : undefined),
    credentials: fields.string("credentials"),
  };
  if (login.credentials?.includes("-----BEGIN"))
    fields.refuse("credentials", "expected the name of a .creds file, not its contents");
  if (login.password !== undefined && login.user === undefined) fields.missing("user", '"ringfence"');
  const [first, second] = (["user", "token", "credentials"] as const).filter((key) => login[key] !== undefined);
  if (second) fields.refuse(second, `give only one of ${first} and ${second}, counting what the url carries`);
  return login;
}

function readTls(fields: Fields): ClusterOptions["tls"] {
  const tls = fields.object("tls", ["ca", "cert", "key"]);
  if (tls === undefined) return undefined;
  const [ca, cert, key] = [tls.string("ca"), tls.string("cert"), tls.string("key")];
  for (const [name, file] of Object.entries({ ca, cert, key })) {
    if (file?.includes("-----BEGIN")) tls.refuse(name, "expected the name of a PEM file, not its contents");
  }
  if (cert !== undefined && key === undefined) tls.missing("key", '"host.key"');
  if (key !== undefined && cert === undefined) tls.missing("cert", '"host.pem"');
  return { ca, cert, key };
}

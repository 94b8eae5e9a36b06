import { RingfenceError } from "../../protocol/errors.js";
import { unpackHeaders } from "../../protocol/headers.js";
import { quote } from "../../protocol/text.js";
import { HEADER_NAME } from "./incoming.js";

/** Framing, and what would reach beyond this route to the other apps on the same origin. */
const HOSTS_OWN = new Set([
  "content-length",
  "transfer-encoding",
  "connection",
  "keep-alive",
  "proxy-connection",
  "upgrade",
  "te",
  "trailer",
  "www-authenticate",
  "proxy-authenticate",
  "alt-svc",
  "service-worker-allowed",
]);
const CONTROL = /[^\t\x20-\x7e\x80-\u{10ffff}]/u;
const STATUS = /^[2-5]\d\d$/;

/** What a reply's headers ask of the response. They are a guest's, and nothing has checked them yet. */
export class ReplyHead {
  status: number | null = null;
  contentType: string | null = null;
  wantsGzip = false;
  isAttachment = false;
  element: string | null = null;
  namespace: string | null = null;
  /** The rest, as names and values in turn. */
  readonly headers: string[] = [];
  /** The names that the reply may not set. */
  readonly dropped: string[] = [];

  /** Throws `failed` on a header that cannot be sent. */
  constructor(packed: Uint8Array, channelSetsCors: boolean) {
    for (const [name, value] of unpackHeaders(packed)) {
      const lower = name.toLowerCase();
      if (name[0] === ":") {
        this.obey(name.slice(1), value);
      } else if (!HEADER_NAME.test(name) || CONTROL.test(value)) {
        const why = "has a line break or another character that HTTP forbids; remove or encode it";
        throw new RingfenceError("failed", `the reply's header ${quote(name)} ${why}`);
      } else if (HOSTS_OWN.has(lower) || lower.startsWith("x-ringfence-")) {
        this.dropped.push(name);
      } else if (channelSetsCors && lower.startsWith("access-control-allow-")) {
        this.dropped.push(name);
      } else if (lower === "content-type") {
        this.contentType = onTheWire(value);
      } else if (lower === "content-encoding" && value.toLowerCase() === "gzip") {
        this.wantsGzip = true;
      } else {
        this.headers.push(name, onTheWire(value));
      }
    }
  }

  /** A name that begins with a colon is no HTTP header, but an instruction to the channel. */
  private obey(directive: string, value: string): void {
    if (directive === "status") {
      if (!STATUS.test(value))
        throw new RingfenceError("failed", `the reply's status is ${quote(value)}; use 200 to 599`);
      this.status = Number(value);
    } else if (directive === "attachment" && !this.isAttachment) {
      this.isAttachment = true;
      this.headers.push("Content-Disposition", dispositionFor(value));
    } else if (directive === "element") {
      this.element = value;
    } else if (directive === "namespace") {
      this.namespace = value;
    } else {
      this.dropped.push(`:${directive}`);
    }
  }
}

/** Node writes a header as Latin-1, so this spells out the bytes of its UTF-8. */
function onTheWire(value: string): string {
  return Buffer.byteLength(value) === value.length ? value : Buffer.from(value).toString("latin1");
}

/** RFC 6266: a plain name for old clients, and the true one beside it where they differ. */
function dispositionFor(typed: string): string {
  const fileName = typed.replace(/[\p{Cc}/\\]/gu, "_").toWellFormed();
  const plain = fileName.replace(/[^\x20-\x7e]|["%]/gu, "_");
  if (fileName === "") return "attachment";
  if (plain === fileName) return `attachment; filename="${plain}"`;
  const encoded = encodeURIComponent(fileName).replace(/['()*]/g, (mark) => `%${mark.charCodeAt(0).toString(16)}`);
  return `attachment; filename="${plain}"; filename*=UTF-8''${encoded}`;
}

import { JSON } from "json-as";
import { Headers } from "../headers";
import { Message } from "../message";
import { invoke } from "../send";
import { Form, readForm } from "./form";
import { Params, parseQuery } from "./params";
import { Scanner } from "./scanner";
import { options, WebSocket } from "./websocket";

/** What a SOAP envelope holds beside its payload. */
export class Soap {
  /** "1.1" or "1.2". */
  version: string = "";
  action: string = "";
  /** The content of its Header, as JSON text: "null" if it has none. */
  header: string = "null";
}

/** The HTTP request that a message came from. */
export class HttpRequest {
  /** The channel's: `json`, `xml`, `soap`, `form`, `raw` or `websocket`. */
  format: string = "";
  /** HEAD, even where the command is GET. */
  method: string = "";
  /** As sent, still percent-encoded. */
  path: string = "";
  /** As sent, without the "?". */
  rawQuery: string = "";
  /** The route's `{params}`, decoded. */
  readonly pathParams: Params = new Params();
  remoteAddress: string = "";
  /** Whose credentials it carried; null on a channel without `security`. */
  user: string | null = null;
  /** On `xml` and `soap` channels, the element whose content the payload is. */
  element: string = "";
  namespace: string = "";
  soap: Soap | null = null;
  /** On a `websocket` channel, the client. */
  socket: WebSocket | null = null;
  /** Whether a WebSocket message was binary. */
  isBinary: bool = false;
  /** In a WebSocket's `close`, the code that it closed with. */
  closeCode: i32 = 0;

  private isConverted: bool = false;
  private headerList: string = "[]";
  private parsedHeaders: Headers | null = null;
  private parsedQuery: Params | null = null;
  private merged: Params | null = null;
  private parsedForm: Form | null = null;

  /** For the SDK's own use. */
  constructor(
    private readonly message: Message,
    context: string,
  ) {
    const scanner = new Scanner(context);
    for (scanner.enter(); scanner.next(); ) this.readMember(scanner.key(), scanner);
  }

  get cid(): string {
    return this.message.cid;
  }

  get query(): Params {
    if (this.parsedQuery === null) this.parsedQuery = parseQuery(this.rawQuery);
    return this.parsedQuery!;
  }

  /** Path and query params together. A query cannot override, or add to, a name that the path has. */
  get params(): Params {
    if (this.merged !== null) return this.merged!;
    const merged = new Params();
    const path = this.pathParams;
    const query = this.query;
    for (let index = 0; index < path.size; index++) merged.add(path.names[index], path.values[index]);
    for (let index = 0; index < query.size; index++) {
      if (!path.has(query.names[index])) merged.add(query.names[index], query.values[index]);
    }
    this.merged = merged;
    return merged;
  }

  /** In the order sent, with the names in lower case. The channel's credentials are not among them. */
  get headers(): Headers {
    if (this.parsedHeaders !== null) return this.parsedHeaders!;
    const headers = new Headers();
    const scanner = new Scanner(this.headerList);
    for (scanner.enter(); scanner.next(); ) {
      const name = lowerCase(scanner.string());
      scanner.next();
      headers.add(name, scanner.string());
    }
    this.parsedHeaders = headers;
    return headers;
  }

  /** The first value of a header, however its name is capitalized; or null. */
  header(name: string): string | null {
    return this.headers.get(lowerCase(name));
  }

  /** The payload as JSON text, whatever the format; "null" for no body. On `raw` and `websocket` it is unchecked. */
  get payloadText(): string {
    return this.message.bytes().length === 0 ? "null" : this.message.text();
  }

  /** The payload, for a handler that has no class for it. */
  payload(): JSON.Value {
    return JSON.parse<JSON.Value>(this.payloadText);
  }

  /** The body as sent, once inflated. Traps if the payload was converted from it and its client no longer waits. */
  rawBody(): Uint8Array {
    if (!this.isConverted) return this.message.bytes();
    const reply = invoke<string>(this.message.sender, "body");
    if (reply.error !== null) throw new Error(reply.error!.message);
    return reply.bytes();
  }

  /** The form, on a `form` or `raw` channel. Null on any other, and if the body is not one. */
  form(): Form | null {
    if (this.parsedForm !== null) return this.parsedForm;
    if (this.format === "form") {
      this.parsedForm = readForm(this.message.text());
    } else if (this.format === "raw") {
      const type = this.header("content-type");
      const headers = new Headers().add("content-type", type === null ? "" : type);
      const reply = invoke<Uint8Array>(this.message.sender, "form", this.message.bytes(), options(headers));
      if (reply.error === null) this.parsedForm = readForm(reply.text());
    }
    return this.parsedForm;
  }

  private readMember(key: string, scanner: Scanner): void {
    if (key === "format") this.format = scanner.string();
    else if (key === "method") this.method = scanner.string();
    else if (key === "path") this.path = scanner.string();
    else if (key === "query") this.rawQuery = scanner.string();
    else if (key === "params")
      for (scanner.enter(); scanner.next(); ) this.pathParams.add(scanner.key(), scanner.string());
    else if (key === "headers") this.headerList = scanner.raw();
    else if (key === "remoteAddress") this.remoteAddress = scanner.string();
    else if (key === "user") this.user = scanner.string();
    else if (key === "converted") this.isConverted = scanner.raw() === "true";
    else if (key === "element") this.element = scanner.string();
    else if (key === "namespace") this.namespace = scanner.string();
    else if (key === "soap") this.soap = readSoap(scanner);
    else if (key === "connection") this.socket = new WebSocket(this.message.sender, scanner.string());
    else if (key === "binary") this.isBinary = scanner.raw() === "true";
    else if (key === "closeCode") this.closeCode = i32.parse(scanner.raw());
    else scanner.raw();
  }
}

function readSoap(scanner: Scanner): Soap {
  const soap = new Soap();
  for (scanner.enter(); scanner.next(); ) {
    const key = scanner.key();
    if (key === "version") soap.version = scanner.string();
    else if (key === "action") soap.action = scanner.string();
    else if (key === "header") soap.header = scanner.raw();
    else scanner.raw();
  }
  return soap;
}

/** A header's name is ASCII, so this needs none of the tables of `toLowerCase`. */
function lowerCase(name: string): string {
  const units = new Uint16Array(name.length);
  for (let index = 0; index < name.length; index++) {
    const unit = name.charCodeAt(index);
    units[index] = unit >= 65 && unit <= 90 ? unit + 32 : unit;
  }
  return String.UTF16.decode(units.buffer);
}

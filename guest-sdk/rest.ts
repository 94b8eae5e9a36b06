// Outgoing HTTP, through a connection that the host has mounted.

import { Headers } from "./headers";
import { Reply } from "./reply";
import { invoke } from "./send";

const PARAM_PREFIX = "param:";
const STATUS = ":status";

export class RestOptions {
  /** `Params` that fill the URL's `{placeholders}`. The rest go to the query, where a name may repeat. */
  params: Headers | null = null;
  /** HTTP headers. One that the connection sets itself is refused. */
  headers: Headers | null = null;
  /** Gives up sooner than the connection's own `timeoutMs`. */
  timeoutMs: u32 = 0;

  /** The params and headers as a message's headers, for `invokeAsync`, `publish` and the patterns. */
  toHeaders(): Headers {
    const all = new Headers();
    const params = this.params;
    const headers = this.headers;
    if (params !== null) {
      for (let index = 0; index < params.size; index++) {
        all.add(PARAM_PREFIX + params.names[index], params.values[index]);
      }
    }
    if (headers !== null) {
      for (let index = 0; index < headers.size; index++) all.add(headers.names[index], headers.values[index]);
    }
    return all;
  }
}

/** What the upstream answered. Its `headers` have lower-case names. A 4xx or 5xx is no `error`. */
export class RestReply extends Reply {
  /** The HTTP status, or 0 if there is an `error`. */
  status: i32 = 0;

  /** Reads a connection's reply that came by another way, such as `wait` or an outcome. */
  static from(reply: Reply): RestReply {
    const read = new RestReply();
    const status = reply.headers.get(STATUS);
    read.error = reply.error;
    read._body = reply._body;
    read._headers = reply._headers;
    read.status = status === null ? 0 : i32.parse(status);
    return read;
  }

  /** Whether the status is 2xx. */
  get isSuccess(): bool {
    return this.status >= 200 && this.status < 300;
  }
}

/** The connection at `path`, which must be a contact. A call waits, and the thread serves others meanwhile. */
export class Connection {
  constructor(readonly path: string) {}

  get(options: RestOptions = new RestOptions()): RestReply {
    return this.request("GET", "", options);
  }

  head(options: RestOptions = new RestOptions()): RestReply {
    return this.request("HEAD", "", options);
  }

  delete(options: RestOptions = new RestOptions()): RestReply {
    return this.request("DELETE", "", options);
  }

  options(options: RestOptions = new RestOptions()): RestReply {
    return this.request("OPTIONS", "", options);
  }

  post<T = string>(body: T = changetype<T>(""), options: RestOptions = new RestOptions()): RestReply {
    return this.request<T>("POST", body, options);
  }

  /** Another name for `post`. */
  send<T = string>(body: T = changetype<T>(""), options: RestOptions = new RestOptions()): RestReply {
    return this.post<T>(body, options);
  }

  put<T = string>(body: T = changetype<T>(""), options: RestOptions = new RestOptions()): RestReply {
    return this.request<T>("PUT", body, options);
  }

  patch<T = string>(body: T = changetype<T>(""), options: RestOptions = new RestOptions()): RestReply {
    return this.request<T>("PATCH", body, options);
  }

  /** Any method, with any body. */
  request<T = string>(method: string, body: T, options: RestOptions = new RestOptions()): RestReply {
    const headers = options.toHeaders();
    return RestReply.from(invoke<T>(this.path, method, body, { headers, timeoutMs: options.timeoutMs }));
  }
}

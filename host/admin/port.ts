import { once, setMaxListeners } from "node:events";
import { createServer, type ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import { RingfenceError } from "../protocol/errors.js";
import { Exchange } from "./exchange.js";
import { SAFETY_HEADERS } from "./guard.js";
import { MAX_HEAD_BYTES } from "./wire.js";

const MAX_CONNECTIONS = 512;
const HEAD_MS = 10_000;
/** Far longer than a client keeps an idle connection, so that this end never closes one as a request sets out. */
const IDLE_MS = 120_000;

/** An HTTP port of the host's own. What `handle` throws is its answer. */
export class Port {
  private readonly server = createServer({
    maxHeaderSize: MAX_HEAD_BYTES,
    headersTimeout: HEAD_MS,
    keepAliveTimeout: IDLE_MS,
  });
  private readonly unfinished = new Set<ServerResponse>();

  /** `name` is what errors call it. */
  constructor(
    private readonly name: string,
    handle: (exchange: Exchange) => Promise<void>,
  ) {
    this.server.maxConnections = MAX_CONNECTIONS;
    this.server.on("request", (request, response) => {
      this.unfinished.add(response);
      response.once("close", () => this.unfinished.delete(response));
      const exchange = new Exchange(request, response.setHeaders(SAFETY_HEADERS));
      handle(exchange).catch((error) => exchange.fail(error));
    });
  }

  async open(wanted: number, address: string): Promise<{ port: number; url: string }> {
    await once(this.server.listen(wanted, address), "listening").catch((error) => {
      const why = error.code === "EADDRINUSE" ? "is in use" : `cannot be opened (${error.message})`;
      throw new RingfenceError("busy", `the ${this.name}, ${wanted}, ${why}; choose another, or 0 for any free one`);
    });
    const { port } = this.server.address() as AddressInfo;
    return { port, url: `http://${address.includes(":") ? `[${address}]` : address}:${port}` };
  }

  /** Responses get `patienceMs` to reach their readers, since a server's own `close` cuts off one that is being sent. */
  async close(patienceMs: number): Promise<void> {
    const signal = AbortSignal.timeout(patienceMs);
    setMaxListeners(MAX_CONNECTIONS, signal);
    await Promise.allSettled([...this.unfinished].map((response) => once(response, "close", { signal })));
    await new Promise((resolve) => this.server.close(resolve).closeAllConnections());
  }
}

import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { RingfenceError } from "../protocol/errors.js";
import { Fields } from "../protocol/fields.js";
import { quote } from "../protocol/text.js";
import type { Context, Part } from "../services/built-in.js";
import { claimFolder } from "./claim.js";
import { assetRoutes } from "./dashboard/assets.js";
import { Exchange, type Route, type Routes } from "./exchange.js";
import { bearsToken, checkSource, SAFETY_HEADERS } from "./guard.js";
import { Keeper, type Restored } from "./keeper.js";
import type { LineStream } from "./line-stream.js";
import { metricsToken } from "./metrics-token.js";
import { monitoringRoutes } from "./monitoring.js";
import { SavedSpawns } from "./saved-spawns.js";
import { spawnedRoutes } from "./spawned-routes.js";
import { streamRoutes } from "./streams.js";
import { verbRoutes } from "./verbs.js";
import { LOOPBACK, MAX_HEAD_BYTES, proofOf } from "./wire.js";

const MAX_CONNECTIONS = 512;
const LAST_WORDS_MS = 1000;

export interface ControlOptions {
  /** The default, 0, picks a free one. */
  readonly port?: number | string;
}

export interface Control {
  /** The control port's origin. */
  readonly url: string;
  /** Opens the dashboard. It holds the token. */
  readonly link: string;
  /**
   * Spawns again what was saved. Call it once the manifest has loaded: `/health` says `starting`
   * until it is done. What fails is logged, and stays saved.
   */
  restore(): Promise<Restored>;
}

/** Serves the control API on loopback until the host closes. Throws `busy` if another host has the data folder. */
export async function startControl(context: Context, options: ControlOptions = {}): Promise<Control> {
  const port = new Fields(options, ["port"], "control").number("port", { min: 0, max: 65_535 }) ?? 0;
  return context.use(async () => {
    const control = new ControlServer(context, new Keeper(context, await SavedSpawns.open(context.settings.data)));
    await control.start(port);
    return control;
  });
}

class ControlServer implements Control, Part {
  url = "";
  private readonly token = randomBytes(32).toString("base64url");
  private scraperToken = this.token;
  private readonly streams = new Set<LineStream>();
  private readonly routes: Routes;
  private readonly server = createServer({ maxHeaderSize: MAX_HEAD_BYTES, headersTimeout: 10_000 });
  private restoring: Promise<Restored> | undefined;
  private isReady = false;
  private release = (): void => {};

  constructor(
    private readonly context: Context,
    private readonly keeper: Keeper,
  ) {
    this.routes = {
      ...assetRoutes(),
      ...monitoringRoutes(context, () => this.isReady),
      ...spawnedRoutes(keeper),
      "GET /v1/proof": { access: "anyone", handle: (exchange) => this.prove(exchange) },
      ...verbRoutes(context.broker, keeper),
      ...streamRoutes(context.broker, this.streams),
    };
    this.server.maxConnections = MAX_CONNECTIONS;
    this.server.on("request", (request, response) => {
      const exchange = new Exchange(request, response.setHeaders(SAFETY_HEADERS));
      this.handle(exchange).catch((error) => exchange.fail(error));
    });
  }

  /** The token is in the fragment, which a browser never sends. */
  get link(): string {
    return `${this.url}/#token=${this.token}`;
  }

  async start(wanted: number): Promise<void> {
    const { server } = this;
    await once(server.listen(wanted, LOOPBACK), "listening").catch((error) => {
      const why = error.code === "EADDRINUSE" ? "is in use" : `cannot be opened (${error.message})`;
      throw new RingfenceError("busy", `the control port, ${wanted}, ${why}; choose another, or 0 for any free one`);
    });
    const { port } = server.address() as AddressInfo;
    this.url = `http://${LOOPBACK}:${port}`;
    try {
      this.release = await claimFolder(this.context.settings.data, port, this.token);
      this.scraperToken = await metricsToken(this.context.settings.data);
    } catch (error) {
      await this.close();
      throw error;
    }
  }

  restore(): Promise<Restored> {
    this.restoring ??= this.keeper.restore().finally(() => {
      this.isReady = true;
    });
    return this.restoring;
  }

  async close(): Promise<void> {
    const { server } = this;
    await this.keeper.saved.settled();
    for (const stream of this.streams) stream.end();
    const closed = new Promise((resolve) => server.close(resolve));
    const sweep = setInterval(() => server.closeIdleConnections(), 5);
    const cutOff = setTimeout(() => server.closeAllConnections(), LAST_WORDS_MS);
    await closed;
    clearInterval(sweep);
    clearTimeout(cutOff);
    this.release();
  }

  private async handle(exchange: Exchange): Promise<void> {
    const { request, response, path } = exchange;
    checkSource(request);
    const name = `${request.method} ${path}`;
    const route = this.routes[name];
    if (!route) throw new RingfenceError("not-found", `the control API has no route ${quote(name)}`);
    if (!this.admits(exchange, route)) {
      response.setHeader("www-authenticate", "Bearer");
      const file = route.access === "scraper" ? "metrics.token" : "control.json";
      const fix = `send "Authorization: Bearer <token>", with the token from ${file} in the data folder`;
      return exchange.fail(new RingfenceError("denied", `the token is missing or wrong; ${fix}`), 401);
    }
    if (route.access === "operator" && this.context.isClosing)
      throw new RingfenceError("stopped", "the host is closing");
    await route.handle(exchange);
  }

  private admits({ request }: Exchange, { access }: Route): boolean {
    if (access === "anyone" || bearsToken(request, this.token)) return true;
    return access === "scraper" && bearsToken(request, this.scraperToken);
  }

  private prove(exchange: Exchange): void {
    const query = exchange.query(["challenge"]);
    exchange.send("text/plain", proofOf(this.token, query.string("challenge") ?? query.missing("challenge", '"1f3a"')));
  }
}

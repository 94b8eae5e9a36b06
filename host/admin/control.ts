import { randomBytes } from "node:crypto";
import { RingfenceError } from "../protocol/errors.js";
import { Fields } from "../protocol/fields.js";
import type { Context, Part } from "../services/built-in.js";
import { claimFolder } from "./claim.js";
import { assetRoutes } from "./dashboard/assets.js";
import type { Exchange, Routes } from "./exchange.js";
import { checkSource, checkToken } from "./guard.js";
import { Keeper, type Restored } from "./keeper.js";
import type { LineStream } from "./line-stream.js";
import { metricsToken } from "./metrics-token.js";
import { monitoringRoutes } from "./monitoring.js";
import { Port } from "./port.js";
import { SavedSpawns } from "./saved-spawns.js";
import { spawnedRoutes } from "./spawned-routes.js";
import { streamRoutes } from "./streams.js";
import { verbRoutes } from "./verbs.js";
import { LOOPBACK, proofOf } from "./wire.js";

const LAST_WORDS_MS = 1000;

export interface ControlOptions {
  /** The default, 0, picks a free one. */
  readonly port?: number | string;
  /** Serves health and metrics there too, at the channels' address. */
  readonly monitorPort?: number | string;
}

export interface Control {
  /** The control port's origin. */
  readonly url: string;
  /** The monitor port's origin, if there is one. */
  readonly monitorUrl: string | undefined;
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
  const readPort = (flag: string, typed: unknown): number | undefined =>
    new Fields({ [flag]: typed }, [flag]).number(flag, { min: 0, max: 65_535 });
  const [port, monitorPort] = [
    readPort("--control-port", options.port),
    readPort("--monitor-port", options.monitorPort),
  ];
  return context.use(async () => {
    const control = new ControlServer(context, new Keeper(context, await SavedSpawns.open(context.settings.data)));
    await control.start(port ?? 0, monitorPort).catch(async (error) => {
      await control.close();
      throw error;
    });
    return control;
  });
}

class ControlServer implements Control, Part {
  url = "";
  monitorUrl: string | undefined;
  private readonly token = randomBytes(32).toString("base64url");
  private scraperToken = this.token;
  private readonly streams = new Set<LineStream>();
  private readonly routes: Routes;
  private readonly controlPort = new Port("control port", (exchange) => this.handle(exchange));
  private readonly monitorPort = new Port("monitor port", (exchange) => this.handleMonitor(exchange));
  private readonly monitorRoutes: Routes;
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
    this.monitorRoutes = Object.fromEntries(
      ["GET /health", "HEAD /health", "GET /metrics"].map((name) => [name, this.routes[name]]),
    );
  }

  /** The token is in the fragment, which a browser never sends. */
  get link(): string {
    return `${this.url}/#token=${this.token}`;
  }

  async start(controlPort: number, monitorPort: number | undefined): Promise<void> {
    const { data, address } = this.context.settings;
    const { port, url } = await this.controlPort.open(controlPort, LOOPBACK);
    this.url = url;
    this.release = await claimFolder(data, port, this.token);
    this.scraperToken = await metricsToken(data);
    if (monitorPort !== undefined) this.monitorUrl = (await this.monitorPort.open(monitorPort, address)).url;
  }

  restore(): Promise<Restored> {
    this.restoring ??= this.keeper.restore().finally(() => {
      this.isReady = true;
    });
    return this.restoring;
  }

  /** A reply's reader gets as long as its handler did. One who watches a stream may have stopped reading for good. */
  async close(): Promise<void> {
    await this.keeper.saved.settled();
    for (const stream of this.streams) stream.endWithin(LAST_WORDS_MS);
    const patienceMs = Math.max(LAST_WORDS_MS, this.context.settings.drainMs);
    await Promise.all([this.controlPort.close(patienceMs), this.monitorPort.close(LAST_WORDS_MS)]);
    this.release();
  }

  private async handle(exchange: Exchange): Promise<void> {
    checkSource(exchange.request);
    const { access, handle } = exchange.routeIn(this.routes);
    if (access === "scraper") checkToken(exchange.request, [this.token, this.scraperToken], "metrics.token");
    if (access === "operator") {
      checkToken(exchange.request, [this.token], "control.json");
      if (this.context.isClosing) throw new RingfenceError("stopped", "the host is closing");
    }
    await handle(exchange);
  }

  /** Other machines may reach this port, so it answers under any name, and the control token opens nothing on it. */
  private async handleMonitor(exchange: Exchange): Promise<void> {
    const { access, handle } = exchange.routeIn(this.monitorRoutes);
    if (access !== "anyone") checkToken(exchange.request, [this.scraperToken], "metrics.token");
    await handle(exchange);
  }

  private prove(exchange: Exchange): void {
    const query = exchange.query(["challenge"]);
    exchange.send("text/plain", proofOf(this.token, query.string("challenge") ?? query.missing("challenge", '"1f3a"')));
  }
}

import createRouter from "find-my-way";
import type { Service } from "../../broker/service.js";
import { RingfenceError } from "../../protocol/errors.js";
import type { Channel } from "./channel.js";
import type { Exchange } from "./exchange.js";
import { Refusal } from "./failures.js";
import { overlaps, type Route } from "./route.js";
import type { ChannelSpec } from "./spec.js";

/** The router needs a method, but here a route is found first and its method after. */
const ANY = "GET";
const MAX_PARAM_LENGTH = 16_384;
const MAX_EMPTY_SLOTS = 256;
const NO_VALUES: readonly string[] = [];
const NO_ROUTE = new Refusal("not-found", "no route matches this URL");
const BAD_URL = new Refusal("invalid", "the URL's path is not percent-encoded UTF-8");

/** The channels of one shape of route. They have one holder. */
interface Slot {
  readonly route: Route;
  holder: Holder;
  channels: readonly Channel[];
}

/** An app's name for what the host or a manifest spawned; for what a guest did, that guest. */
type Holder = string | Service;

/** Which channel serves which URL. No URL matches the routes of two holders, so none can shadow another's. */
export class RouteTable {
  private readonly router = createRouter({
    ignoreTrailingSlash: true,
    maxParamLength: MAX_PARAM_LENGTH,
    querystringParser: () => NO_VALUES,
    onBadUrl: () => {},
  });
  /** The router is rebuilt whole to remove a route, so an emptied slot stays until it gets in the way. */
  private readonly slots = new Map<string, Slot>();
  private emptySlots = 0;

  /** Throws unless `requester` may add this channel at `path`. */
  check({ route, methods }: ChannelSpec, requester: Service, path: string): void {
    if (!requester.trusted && route.segments.length > 0 && route.segments[0].kind !== "literal") {
      throw new RingfenceError("denied", `route: a guest's route begins with a fixed segment, as in "/shop/{id}"`);
    }
    const pattern = patternOf(route);
    for (const [shape, slot] of this.slots) {
      if (!overlaps(route, slot.route)) continue;
      for (const { gate } of slot.channels) {
        const { service, spec } = gate;
        const isOwn = slot.holder === holderFor(requester);
        if (isOwn && !service.isLive && service.path === path) continue;
        // A guest is not told whose route it met.
        const other = isOwn || requester.trusted ? `${spec.route.text}, of the channel ${service.path}` : "another's";
        if (!isOwn) {
          throw new RingfenceError("denied", `route: ${route.text} overlaps ${other}; choose a prefix of your own`);
        }
        if (shape === pattern && (!methods || !spec.methods || methods.some((each) => spec.methods?.includes(each)))) {
          const fix = "stop that one, or give each its own methods";
          throw new RingfenceError("invalid", `route: ${route.text} is the same as ${other}; ${fix}`);
        }
      }
    }
  }

  add(channel: Channel, requester: Service): void {
    const { route } = channel.gate.spec;
    const pattern = patternOf(route);
    let slot = this.slots.get(pattern);
    if (slot === undefined) {
      slot = { route, holder: "", channels: [] };
      this.router.on(ANY, pattern, () => {}, slot);
      this.slots.set(pattern, slot);
    } else if (slot.channels.length === 0) {
      this.emptySlots--;
    }
    slot.holder = holderFor(requester);
    share(slot, [channel, ...slot.channels]);
  }

  remove(channel: Channel): void {
    const slot = this.slots.get(patternOf(channel.gate.spec.route)) as Slot;
    share(
      slot,
      slot.channels.filter((each) => each !== channel),
    );
    if (slot.channels.length === 0 && ++this.emptySlots > MAX_EMPTY_SLOTS) this.rebuild();
  }

  channels(): Channel[] {
    return [...this.slots.values()].flatMap(({ channels }) => channels);
  }

  serve(exchange: Exchange): void {
    const { path } = exchange.request;
    const found = path[0] === "/" ? this.router.find(ANY, path) : null;
    const slot: Slot | null | undefined = found?.store;
    if (!found || !slot) {
      exchange.refuse(found ? BAD_URL : NO_ROUTE);
    } else if (slot.channels.length === 0) {
      this.rebuild();
      this.serve(exchange);
    } else {
      const values = slot.route.params.length === 0 ? NO_VALUES : (Object.values(found.params) as string[]);
      if (values.includes("")) exchange.refuse(NO_ROUTE);
      else choose(slot.channels, exchange).serve(exchange, values);
    }
  }

  private rebuild(): void {
    this.router.reset();
    this.emptySlots = 0;
    for (const [pattern, slot] of this.slots) {
      if (slot.channels.length === 0) this.slots.delete(pattern);
      else this.router.on(ANY, pattern, () => {}, slot);
    }
  }
}

function holderFor(requester: Service): Holder {
  return requester.trusted ? requester.app.name : requester;
}

function share(slot: Slot, channels: readonly Channel[]): void {
  slot.channels = channels;
  for (const channel of channels) channel.peers = channels;
}

/** In the router's syntax. Params are numbered, since the router compiles their names into code. */
function patternOf({ segments }: Route): string {
  const parts = segments.map(({ kind, text }, index) =>
    kind === "literal" ? text.replaceAll(":", "::") : kind === "param" ? `:p${index}` : "*",
  );
  return `/${parts.join("/")}`;
}

function choose(channels: readonly Channel[], { request }: Exchange): Channel {
  if (channels.length === 1) return channels[0];
  const asked = request.method === "OPTIONS" ? request.header("access-control-request-method") : undefined;
  const taking = (method: string | undefined): Channel | undefined =>
    channels.find(({ gate }) => gate.spec.methods?.includes(method as string));
  const follows = request.method === "HEAD" ? "GET" : asked;
  return taking(request.method) ?? taking(follows) ?? channels[0];
}

import type { Behaviour, Commands } from "../../broker/local-runner.js";
import type { Service } from "../../broker/service.js";
import { type Fault, RingfenceError } from "../../protocol/errors.js";
import type { Message, Reply } from "../../protocol/message.js";
import { Call, type Entrance } from "./call.js";
import { allowsOrigin, preflightHeaders } from "./cors.js";
import type { Exchange } from "./exchange.js";
import { Refusal, SEE_THE_LOG } from "./failures.js";
import { commandsOf, type Gate } from "./gate.js";
import { commandFor, methodsOf } from "./spec.js";
import type { WebSockets } from "./websockets.js";

/** A route that is served by a service. It is a service itself, whose commands are for the one that it calls. */
export class Channel implements Behaviour, Entrance {
  readonly commands: Commands;
  /** The channels that share its route, each with methods of its own. It is among them. */
  peers: readonly Channel[] = [this];
  private grantee: string | null = null;

  constructor(
    readonly gate: Gate,
    readonly sockets: WebSockets | null,
    readonly close: () => void,
  ) {
    this.commands = sockets?.commands ?? {
      body: (message) => this.original(message),
      form: (message, requester) => parseForm(message, requester),
    };
  }

  get details(): Readonly<Record<string, unknown>> {
    const { route, listen: _listen, ...rest } = this.gate.spec;
    return { route: route.text, ...rest, ...(this.sockets && { open: this.sockets.size }) };
  }

  /** `values` are those of the route's params, in order. */
  serve(exchange: Exchange, values: readonly string[]): void {
    const { gate } = this;
    const { spec } = gate;
    try {
      gate.adopt(exchange);
      if (spec.cors !== null && this.answerPreflight(exchange)) return;
      const request = gate.admit(exchange, named(spec.route.params, values));
      const command = commandFor(spec, request.method, commandsOf(gate.guestAt(spec.echo)));
      if (command === null) throw this.notAllowed(request.method);
      const guest = gate.guestPathAt(spec.echo);
      if (guest !== this.grantee) this.grantTo(guest);
      if (this.sockets === null) new Call(this, exchange, request, spec.echo, command).start();
      else this.sockets.accept(exchange, request, command);
    } catch (thrown) {
      gate.refuse(exchange, thrown);
    }
  }

  unknownCommand({ code, message }: Fault, { request, exchange }: Call): Refusal {
    if (this.gate.spec.invoke === null) return this.notAllowed(request.method);
    this.gate.warn(`${code}: ${message}`, exchange.cid);
    return Refusal.special("missingCommand", SEE_THE_LOG);
  }

  private allowedMethods(): string[] {
    const methods = this.peers.flatMap(({ gate }) => methodsOf(gate.spec, commandsOf(gate.guestAt(gate.spec.echo))));
    return [...new Set(methods)].sort();
  }

  private notAllowed(method: string): Refusal {
    const allowed = this.allowedMethods().filter((each) => each !== method);
    const fix = allowed.length > 0 ? `use ${allowed.join(", ")}` : "it takes none";
    return new Refusal("unknown-command", `this route does not take ${method}; ${fix}`, ["Allow", allowed.join(", ")]);
  }

  /** A browser sends no credentials with a preflight, so it is answered before they are checked. */
  private answerPreflight(exchange: Exchange): boolean {
    const { request } = exchange;
    const { cors } = this.gate.spec;
    if (cors === null || request.method !== "OPTIONS" || !request.header("access-control-request-method")) return false;
    if (!allowsOrigin(cors, request.header("origin"))) throw new Refusal("denied", "this origin is not allowed");
    exchange.send(204, preflightHeaders(cors, request, this.allowedMethods().join(", ")), null);
    return true;
  }

  /** The guest that gets the requests may use this channel's commands without listing it as a contact. */
  private grantTo(guest: string | null): void {
    const { broker, service } = this.gate;
    if (!service.isLive) return;
    if (this.grantee) broker.directory.setGrant(service, this.grantee, false);
    if (guest) broker.directory.setGrant(service, guest, true);
    this.grantee = guest;
  }

  /** An invoke carries its caller's cid, which nobody can forge, so a guest gets only the body of its own request. */
  private original(message: Message): Uint8Array | Promise<Reply> {
    const body = this.gate.originals.get(message.cid);
    if (body !== undefined) return body;
    const fix = 'read it before replying, or use format: "raw"';
    const missing = new RingfenceError("not-found", `the body as sent is kept only while its client waits; ${fix}`);
    return this.gate.askCopies(message, missing);
  }
}

async function parseForm(message: Message, requester: Service): Promise<Uint8Array> {
  const { readForm } = await import("./form.js");
  return readForm(message.bytes(), message.headers["content-type"], requester.app.budget).catch((thrown) => {
    throw thrown instanceof Refusal ? new RingfenceError("invalid", thrown.message) : thrown;
  });
}

const NO_PARAMS = {};

function named(names: readonly string[], values: readonly string[]): Record<string, string> {
  return names.length === 0 ? NO_PARAMS : Object.fromEntries(names.map((name, index) => [name, values[index]]));
}

import type { ServiceInfo } from "../../broker/listing.js";
import { isFault, RingfenceError } from "../../protocol/errors.js";
import type { Reply } from "../../protocol/message.js";
import { WASM_PATH } from "../../protocol/path.js";
import { bodyAsText } from "../shared/bodies.js";
import { runVerb } from "./verbs.js";
import { nameOf, splitFirst, splitWords, unquote } from "./words.js";

/** What people type without `hub`. A service that has such a command gets it instead. */
const BARE_VERBS = ["help", "exit", "quit"];

/** The hub's own host, or the client of a running one. */
export interface Invoker {
  invoke(target: string, command: string, body?: unknown): Promise<Reply>;
}

/** One person's place in the hub. It reaches services by messages alone, as any other sender does. */
export class Session {
  /** The path of the service that commands go to. */
  current: string | null = null;
  private readonly ending = new AbortController();
  readonly ended: AbortSignal = this.ending.signal;

  constructor(readonly host: Invoker) {}

  get prompt(): string {
    return `${this.current === null ? "hub" : nameOf(this.current)}> `;
  }

  async services(): Promise<ServiceInfo[]> {
    return (await this.host.invoke(WASM_PATH, "list")).json();
  }

  /** Does what a line says. Resolves to what to show for it, if anything. */
  async execute(line: string): Promise<string | undefined> {
    const [word, rest] = splitFirst(line);
    if (word === "" || word.startsWith("#")) return undefined;
    if (word === "hub") return runVerb(this, splitWords(rest));
    try {
      const reply = await this.host.invoke(this.requireCurrent(), unquote(word), unquote(rest));
      return reply.hasBody ? bodyAsText(reply.bytes()).replace(/\r?\n$/, "") : "ok";
    } catch (error) {
      const isUnclaimed = this.current === null || isFault(error, "unknown-command", "not-found");
      if (isUnclaimed && rest === "" && BARE_VERBS.includes(word)) return runVerb(this, [word]);
      throw error;
    }
  }

  requireCurrent(): string {
    if (this.current !== null) return this.current;
    throw new RingfenceError("invalid", 'no service is current; use hub run "file.ts", or hub switch "Name"');
  }

  end(): void {
    this.ending.abort();
  }
}

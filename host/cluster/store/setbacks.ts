import type { Fault } from "../../protocol/errors.js";
import type { StoredMessage } from "../../store/store.js";
import { token } from "./layout.js";
import { scan } from "./scan.js";
import type { Entry, Shelf } from "./shelf.js";

/** How a queued message has failed so far. */
export interface Setback {
  readonly id: string;
  readonly sequence: number;
  readonly priority: number;
  readonly failures: number;
  readonly error: Fault;
  /** The end of its backoff. */
  readonly dueAt: number;
}

/** Nothing of its own priority passes a message that has failed, so a topic has at most one setback for each. */
export class Setbacks {
  constructor(private readonly state: Shelf) {}

  /** By priority. */
  async of(topic: string): Promise<Map<number, Entry<Setback>>> {
    const found = new Map<number, Entry<Setback>>();
    for await (const entry of scan<Setback>(this.state, `setback.${token(topic)}.*`)) {
      found.set(entry.label.priority, entry);
    }
    return found;
  }

  async record(topic: string, setback: Setback): Promise<Entry<Setback>> {
    const subject = `setback.${token(topic)}.${setback.priority}`;
    let label = setback;
    while (this.state.room(label) === 0 && label.error.message !== "") {
      const { code, message } = label.error;
      label = { ...label, error: { code, message: message.slice(0, message.length >> 1) } };
    }
    return { subject, label, sequence: (await this.state.put(subject, label)).sequence };
  }

  async clear({ sequence }: Entry<Setback>): Promise<void> {
    await this.state.remove(sequence);
  }
}

export function withSetback(message: StoredMessage, setbacks: ReadonlyMap<number, Entry<Setback>>): StoredMessage {
  const setback = setbacks.get(message.priority)?.label;
  if (setback?.id !== message.id) return message;
  return { ...message, failures: setback.failures, error: setback.error, dueAt: setback.dueAt };
}

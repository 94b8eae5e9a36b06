import type { LogEntry, LogLevel } from "../protocol/log.js";
import { printable, shorten } from "../protocol/text.js";

const KEPT_LINES = 2000;
const MAX_LINE_LENGTH = 8400;

export type LogSink = (entry: LogEntry) => void;

/** Everything that guests and the host log passes through here, and is made safe to print. */
export class Logs {
  private readonly kept: LogEntry[] = [];
  private readonly sinks = new Set<LogSink>();

  write(level: LogLevel, path: string, text: string, cid?: string): void {
    const line = printable(shorten(text, MAX_LINE_LENGTH));
    const entry: LogEntry = { time: Date.now(), level, path, ...(cid && { cid }), text: line };
    if (this.kept.push(entry) >= 2 * KEPT_LINES) this.kept.splice(0, KEPT_LINES);
    for (const sink of this.sinks) {
      try {
        sink(entry);
      } catch (error) {
        // The caller may be halfway through a ring, and the log is the one place this cannot go.
        process.emitWarning(`a Ringfence log function threw: ${error}`);
      }
    }
  }

  /** Oldest first. */
  recent(): LogEntry[] {
    return this.kept.slice(-KEPT_LINES);
  }

  /** Returns the function that ends the subscription. */
  subscribe(sink: LogSink): () => void {
    this.sinks.add(sink);
    return () => this.sinks.delete(sink);
  }
}

/** One line, for a terminal. */
export function formatLogEntry({ time, level, path, cid, text }: LogEntry): string {
  return `${new Date(time).toISOString()} ${level.padEnd(5)} ${path}${cid ? ` [${cid}]` : ""} ${text}`;
}

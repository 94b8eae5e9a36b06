/** In the order of `level` in the WIT. */
export const LOG_LEVELS = ["debug", "info", "warn", "error"] as const;

export type LogLevel = (typeof LOG_LEVELS)[number];

export interface LogEntry {
  /** Milliseconds since 1970. */
  readonly time: number;
  readonly level: LogLevel;
  /** The service that wrote the line, or that it is about. */
  readonly path: string;
  /** The message that was being handled, if any. */
  readonly cid?: string;
  /** One line, with control characters escaped. */
  readonly text: string;
}

// Results go to standard output and all else to standard error. Only `printBytes` writes text unescaped.

import { RingfenceError, toFault } from "../../protocol/errors.js";
import { printable } from "../../protocol/text.js";

const closing = new AbortController();

/** Aborted once standard output takes no more, as after `| head`. A command that streams then ends. */
export const outputClosed: AbortSignal = closing.signal;

let isWatchingOutput = false;
let isWatchingErrors = false;

/** Something that stays on a terminal's last line, such as a prompt, while other lines are written above it. */
export interface Footer {
  erase(): void;
  draw(): void;
}

const footers: Footer[] = [];

/** The latest footer is the one shown. Returns the function that takes it away. */
export function showFooter(footer: Footer): () => void {
  aboveFooter(() => footers.push(footer));
  return () => aboveFooter(() => footers.splice(footers.indexOf(footer), 1));
}

function aboveFooter(work: () => void): void {
  footers.at(-1)?.erase();
  work();
  footers.at(-1)?.draw();
}

/** Writes to standard output as it is. */
export function printBytes(content: string | Uint8Array): void {
  if (!isWatchingOutput) process.stdout.on("error", closeOutput);
  isWatchingOutput = true;
  if (!outputClosed.aborted) aboveFooter(() => process.stdout.write(content));
}

function closeOutput(error: NodeJS.ErrnoException): void {
  if (outputClosed.aborted) return;
  closing.abort();
  if (error.code === "EPIPE" || error.code === "ECONNRESET") return;
  reportFailure(new Error(`cannot write to standard output (${error.message})`), false);
  process.exitCode = 1;
}

/** Resolves once a slow reader has caught up, so that a stream does not pile up in memory. */
export async function outputDrained(): Promise<void> {
  if (!process.stdout.writableNeedDrain || outputClosed.aborted) return;
  await new Promise((resolve) => process.stdout.write("", resolve));
}

/** Keeps line breaks and tabs, and escapes whatever else could drive a terminal. */
export function printableLines(text: string): string {
  return text.replaceAll("\r\n", "\n").replace(/[^\n\t]+/g, printable);
}

export function print(text: string): void {
  printBytes(`${printableLines(text)}\n`);
}

/** One line of JSON. */
export function printJson(value: unknown): void {
  print(JSON.stringify(value));
}

/** `value` for `--json`, else `text` for people. */
export function printResult({ json }: { readonly json?: boolean }, value: unknown, text: string): void {
  if (json) printJson(value);
  else print(text);
}

/** Rows in aligned columns, one line each. */
export function formatTable(rows: readonly (readonly (string | number)[])[]): string {
  const cells = rows.map((row) => row.map((cell) => printable(String(cell))));
  const widths: number[] = [];
  for (const row of cells) {
    for (const [column, cell] of row.entries()) widths[column] = Math.max(widths[column] ?? 0, cell.length);
  }
  const line = (row: readonly string[]): string => row.map((cell, column) => cell.padEnd(widths[column])).join("  ");
  return cells.map((row) => line(row).trimEnd()).join("\n");
}

export function formatBytes(bytes: number): string {
  if (bytes < 1024) return `${bytes} B`;
  return bytes < 1024 * 1024 ? `${(bytes / 1024).toFixed(1)} KiB` : `${(bytes / 1024 / 1024).toFixed(1)} MiB`;
}

/** A line for standard error. If nobody reads that any more, the command carries on. */
export function note(text: string): void {
  if (!isWatchingErrors) process.stderr.on("error", () => {});
  isWatchingErrors = true;
  aboveFooter(() => process.stderr.write(`${printableLines(text)}\n`));
}

/** One message and no stack trace, unless `RINGFENCE_DEBUG` asks for it. */
export function reportFailure(thrown: unknown, json: boolean): void {
  const { code, message } = toFault(thrown);
  if (json) note(JSON.stringify({ error: { code, message } }));
  else note(thrown instanceof RingfenceError ? `error: ${code}: ${message}` : `error: ${message}`);
  if (process.env.RINGFENCE_DEBUG && thrown instanceof Error) note(String(thrown.stack));
}

// Lines that were typed at the hub, kept for the next time. It works as well without the file.

import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { homedir } from "node:os";
import { dirname, join } from "node:path";

export const MAX_HISTORY_LINES = 1000;

function historyFile(): string {
  const { RINGFENCE_HISTORY, XDG_STATE_HOME } = process.env;
  return RINGFENCE_HISTORY ?? join(XDG_STATE_HOME || join(homedir(), ".local", "state"), "ringfence", "history");
}

/** Oldest first. */
export function readHistory(): string[] {
  try {
    return readFileSync(historyFile(), "utf8").split("\n").filter(Boolean).slice(-MAX_HISTORY_LINES);
  } catch {
    return [];
  }
}

/** As in a shell, a line that begins with a space is left out. The file is read again, since hubs share it. */
export function addToHistory(line: string): void {
  const lines = readHistory();
  if (!/^\S/.test(line) || lines.at(-1) === line) return;
  try {
    mkdirSync(dirname(historyFile()), { recursive: true, mode: 0o700 });
    writeFileSync(historyFile(), `${[...lines, line].join("\n")}\n`, { mode: 0o600 });
  } catch {}
}

import { readdirSync } from "node:fs";
import type { CompleterResult } from "node:readline";
import { printable } from "../../protocol/text.js";
import type { Session } from "./session.js";
import { VERBS } from "./verbs.js";
import { nameOf } from "./words.js";

const RUNNABLE = /\.(ts|wasm|[cm]?js)$/;

/** What Tab offers for the last word of `line`. */
export async function complete(session: Session, line: string): Promise<CompleterResult> {
  const [, before, mark, partial] = /^(.*?)(")([^"]*)$/.exec(line.split('"').length % 2 ? "" : line) ??
    /^(.*?)()(\S*)$/.exec(line) ?? ["", "", "", ""];
  const words = before.trim().split(/\s+/).filter(Boolean);
  const matches = (await candidates(session, words, partial)).filter(
    // A guest chooses the names of its commands, and readline prints them as they are.
    (each) => each.startsWith(partial) && printable(each) === each,
  );
  const finish = (word: string): string => (matches.length > 1 || word.endsWith("/") ? word : `${word}${mark} `);
  return [matches.map(finish), partial];
}

async function candidates(session: Session, words: readonly string[], partial: string): Promise<readonly string[]> {
  const [first, verb] = words;
  if (words.length === 0) {
    const current = (await session.services()).find(({ path }) => path === session.current);
    return ["hub", ...(current?.commands ?? [])];
  }
  if (first !== "hub") return [];
  if (words.length === 1) return Object.keys(VERBS);
  if (words.length > 2) return verb === "run" && words.length === 3 ? ["as"] : [];
  if (verb === "hot") return ["on", "off"];
  if (verb === "run") return filesIn(partial.slice(0, partial.lastIndexOf("/") + 1));
  if (!["switch", "stop", "reload"].includes(verb)) return [];
  return (await session.services()).map(({ path }) => (partial.startsWith("/") ? path : nameOf(path)));
}

function filesIn(folder: string): string[] {
  try {
    return readdirSync(folder || ".", { withFileTypes: true })
      .filter((entry) => !/^(\.|node_modules$)/.test(entry.name) && (entry.isDirectory() || RUNNABLE.test(entry.name)))
      .map((entry) => `${folder}${entry.name}${entry.isDirectory() ? "/" : ""}`);
  } catch {
    return [];
  }
}

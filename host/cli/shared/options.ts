// The flags that several commands share.

import { Option } from "commander";

const DEFAULT_DATA = ".ringfence";

export interface JsonFlag {
  readonly json?: boolean;
}

export interface DataFlag {
  readonly data: string;
}

export function jsonOption(): Option {
  return new Option("--json", "print JSON, for scripts");
}

export function dataOption(): Option {
  return new Option("--data <folder>", "the host's data folder")
    .env("RINGFENCE_DATA")
    .default(DEFAULT_DATA)
    .argParser((typed) => typed || DEFAULT_DATA);
}

/** The parser for a flag that may be given more than once. */
export function repeated(value: string, earlier: readonly string[] = []): string[] {
  return [...earlier, value];
}

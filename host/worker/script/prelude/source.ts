// The prelude runs inside QuickJS, before the script. Its functions get there as source text, so
// each may use only its parameters and the language's own globals.
//
// It shares a realm with the script, which can therefore break it. That harms only the script:
// the host checks whatever the prelude says.

import { DECODE_BYTES, MAX_TEXT_LENGTH, Notice, Request } from "../exchange.js";
import { makeBroker } from "./broker.js";
import { makeConsole } from "./console.js";
import { makeContent } from "./content.js";
import { install } from "./install.js";
import { makeLine } from "./line.js";

export const PRELUDE_NAME = "<ringfence>";

const CONSTANTS = { Request, Notice, DECODE_BYTES, MAX_TEXT_LENGTH };
const MAKERS = { makeLine, makeContent, makeConsole, makeBroker };

export type Constants = typeof CONSTANTS;
export type Makers = typeof MAKERS;

let source: Uint8Array | undefined;

/** A function of the host function and the script's name. */
export function preludeSource(): Uint8Array {
  if (source === undefined) {
    const makers = Object.entries(MAKERS).map(([name, maker]) => `${name}: ${maker}`);
    const call = `(${install})(host, name, ${JSON.stringify(CONSTANTS)}, {${makers.join()}})`;
    source = new TextEncoder().encode(`"use strict"; (host, name) => ${call}`);
  }
  return source;
}

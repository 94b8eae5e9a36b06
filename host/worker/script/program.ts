import type { Program } from "../../protocol/world.js";

/** The JavaScript engine, with the script that it is to run. */
export interface ScriptProgram extends Program {
  readonly script: {
    /** What errors call it. */
    readonly name: string;
    /** UTF-8. */
    readonly source: Uint8Array;
  };
}

export function isScript(program: Program): program is ScriptProgram {
  return "script" in program;
}

import type { AdmittedProgram, Request } from "../../admission/admission.js";
import { RingfenceError } from "../../protocol/errors.js";
import type { Context } from "../built-in.js";

/** Makes the program for a spec's `script`. */
export function admitScript(_context: Context, _request: Request): Promise<AdmittedProgram> {
  throw new RingfenceError("rejected", "this host does not run scripts");
}

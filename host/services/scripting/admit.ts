import { readFile } from "node:fs/promises";
import { createRequire } from "node:module";
import { basename, resolve } from "node:path";
import { type AdmittedProgram, type Request, readModuleFile } from "../../admission/admission.js";
import { ENGINE_PACKAGE } from "../../admission/engine/names.js";
import { digest } from "../../admission/files.js";
import { RingfenceError, toFault } from "../../protocol/errors.js";
import { MEBIBYTE } from "../../protocol/limits.js";
import { printable, quote } from "../../protocol/text.js";
import { decodeTextFile } from "../../protocol/text-file.js";
import type { Program } from "../../protocol/world.js";
import type { ScriptProgram } from "../../worker/script/program.js";
import type { Context } from "../built-in.js";
import { namesFile } from "../wasm/spec.js";

const MAX_SCRIPT_BYTES = 4 * MEBIBYTE;
const INLINE_NAME = "<script>";
/** A word, or words and an extension. No useful program is spelled so. */
const LIKE_A_FILE_NAME = /^(?:[\p{L}\p{N} _./\\:@~-]{1,255}\.)?[\p{L}\p{N}_./\\:@~-]{0,255}$/u;
const KINDS_OF_SCRIPT = "name a .js, .mjs or .ts file, or give the source text";

/** Makes the program for a spec's `script`. JavaScript is compiled later, by its own engine and under its limits. */
export async function admitScript(context: Context, request: Request): Promise<AdmittedProgram> {
  const { module: given, folder } = request;
  const file = typeof given === "string" && namesFile("script", given) ? given : null;
  if (file?.endsWith(".ts")) return context.admission.admit(request).catch(renameField);
  const name = file === null ? INLINE_NAME : printable(basename(file));
  const source = toUtf8(file === null ? readInline(given) : readScriptFile(file, request), name);
  const program: ScriptProgram = { ...(await context.use(loadEngine)), script: { name, source } };
  return { program, files: file === null ? [] : [resolve(folder, file)], edition: digest(source) };
}

async function loadEngine({ admission }: Context): Promise<Program> {
  return admission.admitEngine(await readFile(createRequire(import.meta.url).resolve(`${ENGINE_PACKAGE}/wasm`)));
}

function readInline(given: string | Uint8Array): Uint8Array {
  if (typeof given !== "string") return given;
  if (!LIKE_A_FILE_NAME.test(given.trim())) return Buffer.from(given);
  const fix = given.endsWith(".wasm") ? "give it as a module, to /services/wasm" : KINDS_OF_SCRIPT;
  throw new RingfenceError("invalid", `script: ${quote(given)} is not a script; ${fix}`);
}

function readScriptFile(file: string, request: Request): Uint8Array {
  if (file.endsWith("ts"))
    throw new RingfenceError("invalid", `script: ${quote(file)} cannot be run; ${KINDS_OF_SCRIPT}`);
  try {
    return readModuleFile(file, request);
  } catch (error) {
    return renameField(error);
  }
}

/** The result has a buffer of its own, since all of its buffer is copied to the workers. */
function toUtf8(content: Uint8Array, name: string): Uint8Array {
  const refuse = (why: string): RingfenceError => new RingfenceError("rejected", `${name}: ${why}`);
  if (content.length > MAX_SCRIPT_BYTES) throw refuse(`it is ${content.length} bytes; keep a script to 4 MiB`);
  if (Buffer.from(content.subarray(0, 4)).toString("latin1") === "\0asm") {
    throw refuse("it is WebAssembly; give it as a module, to /services/wasm");
  }
  try {
    return new TextEncoder().encode(decodeTextFile(content));
  } catch (error) {
    throw refuse(toFault(error).message);
  }
}

/** Admission's refusals name the field `module`. */
function renameField(error: unknown): never {
  const { code, message } = toFault(error);
  throw message.startsWith("module: ") ? new RingfenceError(code, message.replace("module", "script")) : error;
}

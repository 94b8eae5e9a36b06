import { fileURLToPath } from "node:url";
import { asBuffer, encodeBody } from "../protocol/bytes.js";
import { RingfenceError } from "../protocol/errors.js";
import type { Limits } from "../protocol/limits.js";

/** A file name, a file URL or bytes. */
export type ModuleInput = string | URL | Uint8Array | ArrayBuffer;

/** What a spec says beside where its code is and where it is mounted. */
export interface SpecOptions {
  /** Paths that it may send to. `/a/**` covers a subtree. */
  readonly contacts?: readonly (string | LaunchedContact)[];
  /** Paths that it may listen on, beside free paths below its own. */
  readonly listens?: readonly string[];
  /** JSON that the guest can read. */
  readonly config?: unknown;
  /** The most instances at once. */
  readonly replicas?: number;
  readonly limits?: Partial<Limits>;
}

/** A contact that is launched unless it is running. */
export interface LaunchedContact extends SpecOptions {
  readonly path: string;
  readonly module?: ModuleInput;
  readonly script?: string | URL;
}

export type Spec = SpecOptions & { readonly listen: string } & (
    | { readonly module: ModuleInput }
    | { readonly script: string | URL }
  );

/** A spec or a manifest as JSON, with file URLs as names and bytes as `{base64}`. */
export function encodeSpec(spec: unknown): Uint8Array {
  try {
    return encodeBody(
      JSON.stringify(spec ?? null, function (this: Record<string, unknown>, key, value) {
        const original = this[key];
        if (original instanceof URL && original.protocol === "file:") return fileURLToPath(original);
        if (typeof original === "number" && !Number.isFinite(original)) return String(original);
        const isBytes = original instanceof ArrayBuffer || ArrayBuffer.isView(original);
        return isBytes ? { base64: asBuffer(encodeBody(original)).toString("base64") } : value;
      }),
    );
  } catch (error) {
    throw new RingfenceError("invalid", `a spec must be plain data (${(error as Error).message})`);
  }
}

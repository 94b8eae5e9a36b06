import { randomBytes } from "node:crypto";
import { readFileSync } from "node:fs";
import { get } from "node:http";
import { join } from "node:path";
import { RingfenceError } from "../protocol/errors.js";
import { LOOPBACK, proofOf } from "./wire.js";

export const CONTROL_VERSION = 1;
const PROBE_MS = 10_000;
const MAX_PROOF_LENGTH = 256;

/** How to reach the host that runs on a data folder. */
export interface ControlRecord {
  readonly version: number;
  readonly pid: number;
  readonly port: number;
  readonly token: string;
}

export function controlFile(data: string): string {
  return join(data, "control.json");
}

/** Undefined if there is no file, or it holds nothing that a host would have written. */
export function readControlFile(file: string): ControlRecord | undefined {
  let record: Partial<ControlRecord> | null;
  try {
    record = JSON.parse(readFileSync(file, "utf8"));
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException;
    if (error instanceof SyntaxError || code === "ENOENT" || code === "ENOTDIR") return undefined;
    throw new RingfenceError("denied", `${file} cannot be read (${message}); act as the user who runs the host`);
  }
  const { version = 0, pid = 0, port = 0, token } = record ?? {};
  if (version > CONTROL_VERSION) {
    const fix = "upgrade, or delete the file if that host has ended";
    throw new RingfenceError("invalid", `${file} was written by a newer Ringfence (format ${version}); ${fix}`);
  }
  const isWhole = Number.isInteger(pid) && pid > 0 && Number.isInteger(port) && port > 0 && port < 65_536;
  return isWhole && typeof token === "string" ? (record as ControlRecord) : undefined;
}

/**
 * Asks the port to prove that it knows the token. After a kill both the port and the pid may have
 * gone to other programs, so neither says on its own that the host lives.
 */
export function probe({ pid, port, token }: ControlRecord): Promise<"live" | "silent" | "gone"> {
  const challenge = randomBytes(16).toString("hex");
  return new Promise((resolve) => {
    const settle = (state: "live" | "silent" | "gone"): void => {
      resolve(state);
      clearTimeout(timer);
      request.destroy();
    };
    const timer = setTimeout(() => settle(isRunning(pid) ? "silent" : "gone"), PROBE_MS);
    const request = get(
      { host: LOOPBACK, port, path: `/v1/proof?challenge=${challenge}`, agent: false },
      (response) => {
        let proof = "";
        response.on("data", (chunk) => {
          proof += chunk;
          if (proof.length > MAX_PROOF_LENGTH) settle("gone");
        });
        response.on("close", () => settle(proof === proofOf(token, challenge) ? "live" : "gone"));
      },
    );
    request.on("error", () => settle("gone"));
  });
}

/** Throws `busy` if a host is running on `data`. Otherwise returns what a dead one left, if anything. */
export async function checkFolderIsFree(data: string): Promise<ControlRecord | undefined> {
  const record = readControlFile(controlFile(data));
  if (record === undefined || (await probe(record)) === "gone") return record;
  throw new RingfenceError(
    "busy",
    `a host is already running on ${data} (pid ${record.pid}); stop it, or give this one another data folder`,
  );
}

function isRunning(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === "EPERM";
  }
}

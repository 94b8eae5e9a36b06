import { RingfenceError } from "./errors.js";
import { quote } from "./text.js";

export const MAX_PATH_BYTES = 255;
export const MAX_COMMAND_BYTES = 128;

/** The sender of whatever the embedder, the CLI or a manifest sends. */
export const HOST_PATH = "/host";
export const WASM_PATH = "/services/wasm";
export const BROKER_PATH = "/services/broker";
export const PUBLISH_PATH = "/services/publish";
export const PATTERNS_PATH = "/services/patterns";

/** Built-ins that every guest may reach, since they only act with the rights it already has. */
export const OPEN_PATHS: readonly string[] = [BROKER_PATH, PUBLISH_PATH, PATTERNS_PATH];

// A path has one spelling, so comparing strings compares paths. Nothing is ever normalized.
const PATH = /^(?:\/(?!\.\.?(?:\/|$))[A-Za-z0-9_.-]+)+$/;
const COMMAND = /^[^\p{Cc}\p{Cs}]+$/u;
const SUBTREE = "/**";

/** Expands `*` against the app's path and checks the result. Throws `invalid`, naming `field`. */
export function resolvePath(typed: string, appPath: string, field = "path"): string {
  const path = expand(typed, appPath);
  if (path.length <= MAX_PATH_BYTES && PATH.test(path)) return path;
  throw new RingfenceError("invalid", `${field}: ${quote(typed)} is not a path: ${whyNotAPath(path)}`);
}

/** As `resolvePath`, but a trailing `/**` is allowed and covers a path with all below it. */
export function resolvePattern(typed: string, appPath: string, field: string): string {
  if (typeof typed !== "string" || !typed.endsWith(SUBTREE)) return resolvePath(typed, appPath, field);
  const root = typed.slice(0, -SUBTREE.length);
  if (root === "" || expand(root, appPath) === "/") return SUBTREE;
  return resolvePath(root, appPath, field) + SUBTREE;
}

/** Whether everything that `inner`, a path or a pattern, names is also named by `pattern`. */
export function covers(pattern: string, inner: string): boolean {
  if (!pattern.endsWith(SUBTREE)) return pattern === inner;
  const root = pattern.slice(0, -SUBTREE.length);
  return inner === root || isBelow(inner, root);
}

export function isBelow(path: string, root: string): boolean {
  return path.startsWith(root) && path[root.length] === "/";
}

/** Paths that belong to the host: nobody else mounts or listens there. */
export function isReserved(path: string): boolean {
  return covers("/services/**", path) || covers(`${HOST_PATH}/**`, path);
}

const MAX_CHECKED = 1024;
const checkedCommands = new Set<string>();

/** Whether `checkCommand` has passed it lately. */
export function isCheckedCommand(command: string): boolean {
  return checkedCommands.has(command);
}

export function checkCommand(command: string, field = "command"): string {
  if (checkedCommands.has(command)) return command;
  if (typeof command === "string" && Buffer.byteLength(command) <= MAX_COMMAND_BYTES && COMMAND.test(command)) {
    if (checkedCommands.size === MAX_CHECKED) checkedCommands.clear();
    checkedCommands.add(command);
    return command;
  }
  throw new RingfenceError(
    "invalid",
    `${field}: ${quote(command)} is not a command: use 1 to ${MAX_COMMAND_BYTES} bytes of text without control characters`,
  );
}

function expand(typed: string, appPath: string): string {
  if (typeof typed !== "string") return "";
  let path = typed;
  if (typed === "*") path = appPath;
  else if (typed[0] === "*") path = `${appPath === "/" ? "" : appPath}/${typed.slice(typed[1] === "/" ? 2 : 1)}`;
  return path.startsWith("/service/") ? `/services${path.slice("/service".length)}` : path;
}

function whyNotAPath(path: string): string {
  if (path[0] !== "/") return 'begin it with "/", as in "/shop/cart", or with "*" for the app\'s path';
  if (path.length > MAX_PATH_BYTES) return `keep it to ${MAX_PATH_BYTES} characters`;
  if (path === "/") return 'name something below "/", as in "/shop"';
  if (path.endsWith("/") || path.includes("//")) return 'remove the extra "/"';
  if (/\/\.\.?(\/|$)/.test(path)) return 'spell it without "." or ".." segments';
  return 'use only letters, digits, "_", "-" and "." between the slashes';
}

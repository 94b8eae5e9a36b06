import { constants } from "node:os";

/** One Ctrl-C comes twice under `npm start`: from the terminal, and again from npm. */
const ECHO_MS = 200;

/** Ends the process at once, with the status that a shell gives for that signal. */
export function exitFor(signal: NodeJS.Signals): never {
  process.exit(128 + constants.signals[signal]);
}

/** Resolves on the first Ctrl-C or SIGTERM. A second one ends the process at once. */
export function askedToStop(): Promise<void> {
  return new Promise((resolve) => {
    let firstAt: number | undefined;
    const hear = (signal: NodeJS.Signals): void => {
      firstAt ??= performance.now();
      if (performance.now() - firstAt > ECHO_MS) exitFor(signal);
      resolve();
    };
    process.on("SIGINT", hear).on("SIGTERM", hear);
  });
}

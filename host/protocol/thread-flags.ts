const IMPORT_ONLY = "--no-experimental-require-module";

/**
 * The `execArgv` of Piscina's threads, which must not inherit the embedder's. Piscina first tries
 * to `require` a thread's module, and Node aborts the process if the thread is ended during that.
 */
export const THREAD_FLAGS: string[] = process.allowedNodeEnvironmentFlags.has(IMPORT_ONLY) ? [IMPORT_ONLY] : [];

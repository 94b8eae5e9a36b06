import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { createHost } from "ringfence";
import { expect, onTestFinished } from "vitest";

/** A folder that lasts for the current test, holding `files`: contents by relative name. */
export function tempFolder(files = {}) {
  const folder = mkdtempSync(join(tmpdir(), "ringfence-"));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), content);
  }
  return folder;
}

/** A host that lasts for the current test. What it logs is gathered in `host.logged`. */
export async function startHost(options = {}) {
  const logged = [];
  const data = options.data ?? join(tempFolder(), "data");
  const host = await createHost({
    workers: 1,
    port: 0,
    compileMs: 170_000,
    log: (entry) => logged.push(entry),
    ...options,
    data,
  });
  onTestFinished(() => host.close());
  return Object.assign(host, { logged });
}

/** The error that `promise` rejects with. */
export function failure(promise) {
  return promise.then(
    (value) => expect.unreachable(`expected a failure, got ${value?.text?.() ?? value}`),
    (error) => error,
  );
}

/** What `list` says of the service at `path`. */
export async function describeService(host, path) {
  return (await host.invoke("/services/wasm", "list")).json().find((service) => service.path === path);
}

/** A listener at `path` that gathers its messages in the array returned. */
export function gather(host, path) {
  const messages = [];
  host.listen(path, (message) => void messages.push(message));
  return messages;
}

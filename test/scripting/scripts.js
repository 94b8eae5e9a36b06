/** Mounts `script` at /s, and returns a function that invokes it and gives the reply's text. */
export async function mount(host, script, spec = {}) {
  const path = await host.spawn({ script, listen: "/s", ...spec });
  return async (command, body, options) => (await host.invoke(path, command, body, options)).text();
}

/** What the host has logged at `level`. */
export function linesAt(host, level) {
  return host.logged.filter((entry) => entry.level === level).map(({ text }) => text);
}

/** A listener at `path` that answers nothing until `open` is called. */
export function gate(host, path) {
  const waiting = [];
  host.listen(path, () => new Promise((resolve, reject) => waiting.push({ resolve, reject })), { concurrency: 2048 });
  return {
    waiting,
    open(body) {
      for (const { resolve } of waiting.splice(0)) resolve(body);
    },
  };
}

// The control API, from the page. The token goes in a header, never in a cookie, so no other site can borrow it.

export class ApiError extends Error {
  constructor(code, message, cid) {
    super(message);
    this.code = code;
    this.cid = cid;
  }
}

/** Fires `locked` when the host refuses the token. */
export const session = new EventTarget();

export async function request(method, route, query = {}, { headers, ...options } = {}) {
  const token = sessionStorage.getItem("token");
  const init = { method, headers: { authorization: `Bearer ${token}`, ...headers }, ...options };
  const response = await fetch(`/v1/${route}?${toQuery(query)}`, init).catch(() => {
    throw new ApiError("stopped", "the host does not answer");
  });
  if (response.ok) return response;
  // The refusal of an earlier token says nothing of the one that has been given since.
  if (response.status === 401 && token === sessionStorage.getItem("token")) session.dispatchEvent(new Event("locked"));
  const { code, message } = await response.json().catch(() => ({ code: "failed", message: response.statusText }));
  throw new ApiError(code, message, response.headers.get("ringfence-cid"));
}

/** Invokes a built-in with a JSON body, and resolves to the reply's text. */
export async function tell(target, command, body = {}) {
  return (await request("POST", "invoke", { target, command }, { body: JSON.stringify(body) })).text();
}

/** As `tell`, for a JSON reply. */
export async function ask(target, command, body) {
  return JSON.parse(await tell(target, command, body));
}

export async function read(route) {
  return (await request("GET", route)).json();
}

/** Changes some keys of a saved spec; null removes one. */
export function editSaved(path, changes) {
  return request("PATCH", "spawned", { path }, { body: JSON.stringify(changes) });
}

/** The JSON lines of a streaming response, in the batches that they arrive in. */
export async function* batches(response) {
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  let partial = "";
  for (let read = await reader.read(); !read.done; read = await reader.read()) {
    const lines = (partial + read.value).split("\n");
    partial = lines.pop();
    yield lines.map((line) => JSON.parse(line));
  }
}

/** Pairs, from lines of `name: value`. */
export function parseHeaderLines(text) {
  return text.split("\n").flatMap((line, index) => {
    if (line.trim() === "") return [];
    const colon = line.indexOf(":");
    if (colon < 1) throw new ApiError("invalid", `Headers: write line ${index + 1} as name: value`);
    return [[line.slice(0, colon).trim(), line.slice(colon + 1).trim()]];
  });
}

/** Leaves out what is blank. */
export function toQuery(values) {
  return new URLSearchParams(Object.entries(values).filter(([, value]) => (value ?? "") !== ""));
}

/** Runs `step` now and again until `signal` aborts, one at a time and never in a hidden tab. It returns how long to wait. */
export async function repeat(signal, step) {
  while (!signal?.aborted) {
    const waitMs = await step();
    await new Promise((resolve) => setTimeout(resolve, waitMs));
    if (document.hidden)
      await new Promise((resolve) => document.addEventListener("visibilitychange", resolve, { once: true }));
  }
}

// What the store's tests share: plain ways to put messages in and get them out.

export const FOREVER = new AbortController().signal;
export const UNLIMITED = [{ owner: "/sender", bytes: Number.POSITIVE_INFINITY }];
export const BOUNDS = { quotas: UNLIMITED, depth: 10_000_000 };
export const FAILURE = { code: "trapped", message: "abort: no \u0000 luck \u{1f340}" };
export const PAGE = { limit: 100 };

export const bytes = (text) => new TextEncoder().encode(text);
export const text = (body) => new TextDecoder().decode(body);
export const numbers = (count) => Array.from({ length: count }, (_, index) => String(index));

export function message(body, fields = {}) {
  return {
    topic: "/orders",
    sender: "/sender",
    command: "place",
    cidHigh: -2,
    cidLow: 7,
    headers: new Uint8Array(0),
    body: typeof body === "string" ? bytes(body) : body,
    publishedAt: Date.now(),
    priority: 0,
    dueAt: 0,
    expiresAt: 0,
    ...fields,
  };
}

export function append(store, body, fields, bounds = BOUNDS) {
  return store.queue.append(message(body, fields), bounds);
}

export function appendAll(store, bodies, fields, bounds) {
  return Promise.all(bodies.map((body) => append(store, body, fields, bounds)));
}

export function take(store, topic = "/orders") {
  return store.queue.take(topic, FOREVER);
}

/** Handles `count` messages without waiting for any acknowledgement but the last, and returns their bodies. */
export async function handle(store, count, topic) {
  const bodies = [];
  const acknowledged = new Set();
  while (bodies.length < count) {
    const lease = await take(store, topic);
    bodies.push(text(lease.message.body));
    acknowledged.add(lease.acknowledge());
  }
  await Promise.all(acknowledged);
  return bodies;
}

export async function describeTopic(store, topic = "/orders") {
  return (await store.queue.topics(topic, PAGE)).items[0];
}

/** Every item of a listing, read a page at a time. */
export async function readPages(readPage, limit) {
  const items = [];
  let after;
  do {
    const page = await readPage({ after, limit });
    if (page.items.length > limit) throw new Error(`a page of ${page.items.length} is over its limit of ${limit}`);
    items.push(...page.items);
    after = page.next;
  } while (after !== undefined);
  return items;
}

export async function bodiesIn(store, state, topic = "/orders") {
  const items = await readPages((page) => store.queue.browse(topic, state, page, 1024), 100);
  return items.map(({ body }) => text(body));
}

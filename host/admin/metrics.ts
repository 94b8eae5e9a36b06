import { performance } from "node:perf_hooks";
import { setImmediate as nextTurn } from "node:timers/promises";
import { Counter, Gauge, Registry } from "prom-client";
import type { Broker } from "../broker/broker.js";
import type { ServiceInfo } from "../broker/listing.js";
import type { TopicView } from "../services/publish/views.js";

/** How many services are read before the main thread goes back to its messages. */
const SLICE = 250;
const MAX_TOPICS = 10_000;
const TOPICS_MS = 2000;

/** A name that ends in `_total` is a counter. */
type Family<Subject> = readonly [name: string, help: string, read: (subject: Subject) => number];

const SERVICE_FAMILIES: readonly Family<ServiceInfo>[] = [
  ["messages_total", "Messages handled, failures included.", ({ handled }) => handled],
  ["failures_total", "Messages that ended in an error.", ({ failed }) => failed],
  ["handling_seconds_total", "Wall time of the messages handled.", ({ busyMs }) => busyMs / 1000],
  ["cpu_seconds_total", "Running time.", ({ cpuMs }) => cpuMs / 1000],
  ["restarts_total", "Instances lost to a trap or a limit.", ({ restarts }) => restarts],
  ["pending_messages", "Messages waiting or in hand.", ({ pending }) => pending],
  ["memory_bytes", "Memory of all its instances.", ({ memoryBytes }) => memoryBytes],
  ["instances", "Live instances.", ({ instances }) => instances],
  ["up", "1 if running, 0 while starting or backing off.", ({ state }) => Number(state === "running")],
];

const TOPIC_FAMILIES: readonly Family<TopicView>[] = [
  ["queued_messages", "Published messages yet to be handled.", ({ depth }) => depth],
  ["dead_letters", "Messages that ran out of attempts.", ({ dead }) => dead],
  ["expired_total", "Messages dropped at their expiry.", ({ expired }) => expired],
];

const HOST_FAMILIES: readonly Family<Broker>[] = [
  ["ringfence_workers", "Worker threads that are up.", ({ supervisor }) => supervisor.pool.threads.length],
  [
    "ringfence_main_thread_busy_seconds_total",
    "Time that the main thread was not idle.",
    () => performance.eventLoopUtilization().active / 1000,
  ],
  [
    "process_cpu_seconds_total",
    "User and system time of the process.",
    () => Object.values(process.cpuUsage()).reduce((sum, microseconds) => sum + microseconds / 1e6, 0),
  ],
  ["process_resident_memory_bytes", "Resident memory of the process.", () => process.memoryUsage.rss()],
  ["process_start_time_seconds", "When the process started, since 1970.", () => performance.timeOrigin / 1000],
];

/** This host's metrics, in Prometheus's text format. Nothing is kept between scrapes, so a stopped service leaves no series. */
export async function scrape(broker: Broker): Promise<Buffer> {
  const registry = new Registry();
  const topics = await readTopics(broker).catch(() => undefined);
  define(registry, "", [], HOST_FAMILIES)({}, broker);
  define(registry, "", [], [["ringfence_store_up", "1 if the store answered.", Number]])({}, topics !== undefined);

  const addTopic = define(registry, "ringfence_topic_", ["topic"], TOPIC_FAMILIES);
  for (const [index, view] of (topics ?? []).entries()) {
    if (index % SLICE === 0) await nextTurn();
    addTopic({ topic: view.topic }, view);
  }
  const addService = define(registry, "ringfence_service_", ["path", "app", "kind"], SERVICE_FAMILIES);
  for (const [index, service] of broker.directory.services().entries()) {
    if (index % SLICE === 0) await nextTurn();
    if (!service.isLive) continue;
    const info = broker.describe(service);
    addService({ path: info.path, app: info.app, kind: info.kind }, info);
  }
  const texts: Buffer[] = [];
  for (const { name } of registry.getMetricsAsArray()) {
    await nextTurn();
    texts.push(Buffer.from(`${await registry.getSingleMetricAsString(name)}\n`));
  }
  return Buffer.concat(texts);
}

/** Returns the function that adds one subject's samples. */
function define<Subject>(
  registry: Registry,
  prefix: string,
  labelNames: string[],
  families: readonly Family<Subject>[],
) {
  const metrics = families.map(([name, help, read]) => {
    const options = { name: prefix + name, help, labelNames, registers: [registry] };
    return { metric: name.endsWith("_total") ? new Counter(options) : new Gauge(options), read };
  });
  return (labels: Record<string, string>, subject: Subject): void => {
    for (const { metric, read } of metrics) metric.inc(labels, Math.max(0, read(subject)));
  };
}

async function readTopics({ post, registry }: Broker): Promise<TopicView[]> {
  const all: TopicView[] = [];
  let after: string | null = null;
  do {
    const reply = await post.invoke(
      registry.host,
      "/services/pubsub",
      "topics",
      { after, limit: 500 },
      { timeoutMs: TOPICS_MS },
    );
    const page = reply.json() as { topics: TopicView[]; next: string | null };
    all.push(...page.topics);
    after = page.next;
  } while (after !== null && all.length < MAX_TOPICS);
  return all;
}

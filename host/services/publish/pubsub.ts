import type { Broker } from "../../broker/broker.js";
import type { Commands } from "../../broker/local-runner.js";
import type { Service } from "../../broker/service.js";
import { RingfenceError } from "../../protocol/errors.js";
import { Fields } from "../../protocol/fields.js";
import { MEBIBYTE } from "../../protocol/limits.js";
import type { Message } from "../../protocol/message.js";
import { covers, resolvePath, resolvePattern } from "../../protocol/path.js";
import { PREVIEW_BYTES } from "../../store/rules.js";
import type { Page, PageRequest, Queue, State, Topic } from "../../store/store.js";
import { inTurn, readPage } from "../storage-account.js";
import { POLICY_KEYS, type Policies, readPolicy } from "./policy.js";
import { viewMessage, viewTopic } from "./views.js";

const STATES: readonly State[] = ["queued", "dead"];

/** These read or change many rows, so a guest gets only two under way at once. */
const HEAVY = { requestBytes: 0, answerBytes: 64 * MEBIBYTE };

/**
 * `/services/pubsub`. The host may act on any topic. A guest may act only on those whose messages
 * go to it or its descendants: the right to publish somewhere is no right to read what others did.
 */
export function pubsubCommands({ directory, switchboard }: Broker, queue: Queue, policies: Policies): Commands {
  function isOwn(requester: Service, topic: string): boolean {
    const receiver = directory.owner(topic) ?? directory.listenersAt(topic)[0]?.service;
    return receiver?.isOrDescendsFrom(requester) === true;
  }

  function readTopic(fields: Fields, requester: Service): string {
    const typed = fields.string("topic") ?? fields.missing("topic", '"/shop/orders"');
    const topic = resolvePath(typed, requester.app.path, "topic");
    if (requester.trusted || isOwn(requester, topic)) return topic;
    throw new RingfenceError("denied", `${requester.path} may act only on topics that it or its descendants receive`);
  }

  async function ownTopics(
    requester: Service,
    pattern: string,
    { after = "", limit }: PageRequest,
  ): Promise<Page<Topic>> {
    const family = [requester];
    for (const service of family) family.push(...service.children);
    const paths = [...new Set(family.flatMap((service) => [service.path, ...directory.pathsOf(service)]))]
      .filter((path) => path > after && covers(pattern, path) && isOwn(requester, path))
      .sort();
    const pages = await Promise.all(paths.slice(0, limit).map((path) => queue.topics(path, { limit: 1 })));
    return { items: pages.flatMap(({ items }) => items), next: paths.length > limit ? paths[limit - 1] : undefined };
  }

  return {
    topics(message, requester) {
      const fields = read(message, ["topic", "after", "limit"]);
      const pattern = resolvePattern(fields.string("topic") ?? "/**", requester.app.path, "topic");
      const page = readPage(fields);
      return inTurn(requester, HEAVY, async () => {
        const { items, next } = await (requester.trusted
          ? queue.topics(pattern, page)
          : ownTopics(requester, pattern, page));
        return { topics: items.map((item) => viewTopic(item, switchboard.routes.has(item.topic))), next: next ?? null };
      });
    },

    browse(message, requester) {
      const fields = read(message, ["topic", "state", "after", "limit", "bodyBytes"]);
      const topic = readTopic(fields, requester);
      const state = fields.choice("state", STATES) ?? "queued";
      const bodyBytes = fields.number("bodyBytes", { min: 0, max: MEBIBYTE }) ?? PREVIEW_BYTES;
      const page = readPage(fields);
      return inTurn(requester, HEAVY, async () => {
        const { items, next } = await queue.browse(topic, state, page, bodyBytes);
        return requester.app.budget.charge(() =>
          JSON.stringify({ messages: items.map(viewMessage), next: next ?? null }),
        );
      });
    },

    retry(message, requester) {
      const fields = read(message, ["topic", "id"]);
      const [topic, id] = [readTopic(fields, requester), readId(fields)];
      return inTurn(requester, HEAVY, async () => ({ retried: await queue.revive(topic, id) }));
    },

    purge(message, requester) {
      const fields = read(message, ["topic", "state", "id"]);
      const [topic, id] = [readTopic(fields, requester), readId(fields)];
      const state = fields.choice("state", STATES) ?? "queued";
      return inTurn(requester, HEAVY, async () => ({ purged: await queue.purge(topic, state, id) }));
    },

    configure(message, requester) {
      if (!requester.trusted)
        throw new RingfenceError("denied", "only the host configures topics; do it in the manifest");
      const fields = read(message, ["topic", ...POLICY_KEYS]);
      const typed = fields.string("topic") ?? fields.missing("topic", '"/shop/**"');
      const pattern = resolvePattern(typed, requester.app.path, "topic");
      policies.set(pattern, readPolicy(fields));
      return policies.of(pattern);
    },
  };
}

function read(message: Message, known: readonly string[]): Fields {
  return new Fields(message.bytes().length === 0 ? {} : message.json(), known);
}

/** An id is text, but is often typed as a number. */
function readId(fields: Fields): string | undefined {
  const id = fields.raw("id");
  return typeof id === "number" ? String(id) : fields.string("id");
}

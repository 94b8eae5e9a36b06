import { badCursor } from "../../store/rules.js";
import type { BrowsedMessage, Page, PageRequest, State } from "../../store/store.js";
import { LANES, laneSubject, type MessageLabel } from "./messages.js";
import { scan } from "./scan.js";
import { withSetback } from "./setbacks.js";
import { Shortlist } from "./shortlist.js";
import type { Works } from "./works.js";

const PAGE_BYTES = 8 * 1024 * 1024;
const [PLAIN_RANK, DELAYED_RANK] = [9, 10];

/** A message's place in the order of delivery, and so a cursor. */
type Place = readonly [rank: number, sequence: number];

const compare = (a: Place, b: Place): number => a[0] - b[0] || a[1] - b[1];

export async function browse(
  works: Works,
  topic: string,
  state: State,
  { after, limit }: PageRequest,
  bodyBytes: number,
): Promise<Page<BrowsedMessage>> {
  const { messages } = works;
  const places = await findPlaces(works, topic, state, readCursor(after), limit + 1);
  const setbacks = state === "queued" ? await works.setbacks.of(topic) : new Map();
  const items: BrowsedMessage[] = [];
  let [count, bytes] = [0, 0];
  while (count < Math.min(limit, places.length) && bytes < PAGE_BYTES) {
    const item = await messages.shelf.at<MessageLabel>(places[count++][1]);
    const message = item && (await messages.read(item, bodyBytes));
    if (!item || !message) continue;
    items.push({ ...withSetback(message, setbacks), bodyBytes: item.label.bodyBytes });
    bytes += message.body.length + message.headers.length;
  }
  return count < places.length ? { items, next: places[count - 1].join("-") } : { items };
}

function readCursor(after: string | undefined): Place {
  if (after === undefined) return [0, 0];
  const found = /^(\d{1,2})-(\d{1,15})$/.exec(after);
  if (found === null) throw badCursor(after);
  return [Number(found[1]), Number(found[2])];
}

async function findPlaces({ messages }: Works, topic: string, state: State, start: Place, most: number) {
  const first = new Shortlist<Place>(most, compare);
  const time = Date.now();
  for (const lane of LANES[state]) {
    const isInOrder = lane === "plain" && !(await messages.holes(topic));
    if (lane !== "scheduled" && start[0] > PLAIN_RANK) continue;
    const from = start[0] === PLAIN_RANK ? start[1] : 0;
    const entries = isInOrder
      ? scan<MessageLabel>(messages.shelf, laneSubject(topic, lane), from)
      : messages.survey(topic, lane);
    let count = 0;
    for await (const { sequence, label } of entries) {
      const rank = lane === "dead" ? PLAIN_RANK : label.dueAt > time ? DELAYED_RANK : PLAIN_RANK - label.priority;
      if (compare([rank, sequence], start) > 0) first.offer([rank, sequence]);
      if (isInOrder && ++count === most) break;
    }
  }
  return first.items;
}

import type { Expiry } from "./expiry.js";
import type { Handled } from "./handled.js";
import type { Shelves } from "./layout.js";
import type { Ledger } from "./ledger.js";
import type { Link } from "./link.js";
import type { Messages } from "./messages.js";
import type { News } from "./news.js";
import type { Parts } from "./parts.js";
import type { Receipts } from "./receipts.js";
import type { Setbacks } from "./setbacks.js";
import type { Topics } from "./topics.js";

export type Warn = (path: string, text: string) => void;

/** What the pieces of one host's store share. */
export interface Works {
  /** Names this store among all that are open on the streams. */
  readonly id: string;
  readonly link: Link;
  readonly shelves: Shelves;
  readonly ledger: Ledger;
  readonly parts: Parts;
  readonly messages: Messages;
  readonly handled: Handled;
  readonly topics: Topics;
  readonly receipts: Receipts;
  readonly setbacks: Setbacks;
  readonly expiry: Expiry;
  readonly news: News;
  readonly warn: Warn;
}

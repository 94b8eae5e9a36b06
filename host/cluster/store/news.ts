import type { Subscription } from "@nats-io/transport-node";
import { MAX_PATH_BYTES } from "../../protocol/path.js";
import type { Connection } from "../connection.js";

/** `changed`: a topic has gained or lost messages. `thinned`: it loses some out of order. `free`: no host has its turn. */
const TIDINGS = ["changed", "thinned", "free"] as const;
export type Tidings = (typeof TIDINGS)[number];

/** Tells every host, this one at once, when a topic is worth a look. News may be lost, so hosts also poll. */
export class News {
  private readonly prefix: string;
  private readonly subscription: Subscription;

  constructor(
    private readonly connection: Connection,
    private readonly teller: string,
    private readonly hear: (tidings: Tidings, topic: string) => void,
  ) {
    this.prefix = `ringfence.${connection.namespace}.store.news.`;
    this.subscription = connection.nats.subscribe(`${this.prefix}*.*`, {
      callback: (error, message) => {
        if (error) return;
        const [word, from] = message.subject.slice(this.prefix.length).split(".");
        const tidings = TIDINGS.find((each) => each === word);
        if (tidings && from !== teller && message.data.length <= MAX_PATH_BYTES) hear(tidings, message.string());
      },
    });
  }

  tell(tidings: Tidings, topic: string): void {
    this.connection.publish(`${this.prefix}${tidings}.${this.teller}`, topic);
    this.hear(tidings, topic);
  }

  close(): void {
    this.subscription.unsubscribe();
  }
}

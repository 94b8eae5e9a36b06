import type { Subscription } from "@nats-io/transport-node";
import type { Connection } from "../connection.js";

/** `changed`: a topic has gained or lost messages. `thinned`: it loses some out of order. `free`: no host has its turn. */
export type Tidings = "changed" | "thinned" | "free";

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
        const [tidings, from] = message.subject.slice(this.prefix.length).split(".");
        if (from !== teller) hear(tidings as Tidings, message.string());
      },
    });
  }

  tell(tidings: Tidings, topic: string): void {
    const { isUp, nats } = this.connection;
    if (isUp && !nats.isClosed()) nats.publish(`${this.prefix}${tidings}.${this.teller}`, topic);
    this.hear(tidings, topic);
  }

  close(): void {
    this.subscription.unsubscribe();
  }
}

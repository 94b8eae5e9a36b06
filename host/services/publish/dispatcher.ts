import { NO_RIGHTS } from "../../broker/registry.js";
import { App, type Service } from "../../broker/service.js";
import { isReserved, PUBLISH_PATH } from "../../protocol/path.js";
import type { Queue } from "../../store/store.js";
import type { Context } from "../built-in.js";
import { Courier, type Depot } from "./courier.js";
import type { Policies } from "./policy.js";

function enrolSender({ broker: { registry } }: Context): Service {
  const app = new App(PUBLISH_PATH, PUBLISH_PATH, registry.host.app.folder);
  return registry.enrol(registry.create(PUBLISH_PATH, "built-in", app, NO_RIGHTS));
}

/** Keeps a courier on each topic that has both messages and somebody at its path. */
export class Dispatcher {
  private readonly depot: Depot;
  private readonly couriers = new Map<string, { courier: Courier; finished: Promise<void> }>();

  constructor(
    private readonly context: Context,
    queue: Queue,
    policies: Policies,
  ) {
    const { broker } = context;
    this.depot = { broker, queue, policies, senderId: context.use(enrolSender).id };
  }

  /** Rejects if the store cannot be read. */
  async start(): Promise<void> {
    const unwatch = this.depot.broker.directory.watch((path) => {
      if (!this.isServedHere(path)) this.couriers.get(path)?.courier.halt();
      else if (!isReserved(path)) this.dispatch(path);
    });
    try {
      await this.depot.queue.watch((topic) => this.dispatch(topic));
    } catch (error) {
      unwatch();
      await this.halt();
      throw error;
    }
  }

  /** Sends the couriers home. Resolves once the deliveries under way have ended. */
  async halt(): Promise<void> {
    for (const { courier } of this.couriers.values()) courier.halt();
    await Promise.all([...this.couriers.values()].map(({ finished }) => finished));
  }

  /** In a cluster, a topic is left to the hosts that have its receiver. */
  private isServedHere(topic: string): boolean {
    const route = this.depot.broker.switchboard.routes.get(topic);
    return route !== undefined && !route.endpoints[0].isRemote;
  }

  private dispatch(topic: string): void {
    if (this.context.isClosing || !this.isServedHere(topic)) return;
    const running = this.couriers.get(topic);
    if (running) {
      running.courier.notify();
    } else {
      const courier = new Courier(topic, this.depot);
      this.couriers.set(topic, { courier, finished: courier.run(() => this.couriers.delete(topic)) });
    }
  }
}

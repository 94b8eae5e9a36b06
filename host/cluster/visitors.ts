import type { Registry } from "../broker/registry.js";
import { App, type Service } from "../broker/service.js";
import { MAX_SEATS } from "../routing/gauges.js";
import type { SenderCard } from "./notes.js";
import { Malformed } from "./wire.js";

const MAX_VISITORS = 4 * MAX_SEATS;

/**
 * One other host's senders. Each is enrolled here, so that it has its own lane in a mailbox and its
 * app its own share of the main thread. None is trusted, and none can reach a built-in's path.
 */
export class Visitors {
  private readonly senders = new Map<number, Service>();
  private readonly apps = new Map<string, { readonly app: App; senders: number }>();

  constructor(private readonly registry: Registry) {}

  get(id: number): Service | undefined {
    return this.senders.get(id);
  }

  admit({ id, path, appName, appPath, contacts, limits }: SenderCard): void {
    const known = this.senders.get(id);
    if (known) {
      Object.assign(known, { contacts, limits });
      return;
    }
    if (this.senders.size >= MAX_VISITORS) throw new Malformed(`it has more than ${MAX_VISITORS} senders`);
    const tenant = this.apps.get(appName) ?? { app: new App(appName, appPath, ""), senders: 0 };
    tenant.senders++;
    this.apps.set(appName, tenant);
    const visitor = this.registry.create(path, "remote", tenant.app, { contacts, listens: [], limits });
    this.senders.set(id, this.registry.enrol(visitor));
  }

  dismiss(id: number): void {
    const visitor = this.senders.get(id);
    if (visitor === undefined) return;
    this.senders.delete(id);
    this.registry.forget(visitor);
    const tenant = this.apps.get(visitor.app.name);
    if (tenant && --tenant.senders === 0) this.apps.delete(visitor.app.name);
  }

  dismissAll(): void {
    for (const id of this.senders.keys()) this.dismiss(id);
  }
}

import type { Directory } from "../../broker/directory.js";
import type { Service } from "../../broker/service.js";
import { Scene } from "./scene.js";

/** The scenes, by app name. Each goes when the last service of its app has stopped. */
export class Scenes {
  readonly byApp = new Map<string, Scene>();
  readonly close: () => void;
  /** One live service of each app that has any, so that most stops need no search. */
  private readonly witnesses = new Map<string, Service>();
  private isSweepDue = false;

  constructor(private readonly directory: Directory) {
    this.close = directory.watch(() => {
      if (this.isSweepDue || this.witnesses.size === 0) return;
      this.isSweepDue = true;
      setImmediate(() => this.sweep());
    });
  }

  of(requester: Service): Scene {
    const { name } = requester.app;
    const known = this.byApp.get(name);
    if (known && (requester.trusted || this.witnesses.has(name))) return known;
    const scene = known ?? new Scene();
    this.byApp.set(name, scene);
    const witness = requester.trusted ? this.findWitness(name) : requester;
    if (witness) this.witnesses.set(name, witness);
    return scene;
  }

  private sweep(): void {
    this.isSweepDue = false;
    for (const [name, witness] of this.witnesses) {
      if (witness.isLive) continue;
      const heir = this.findWitness(name);
      if (heir) this.witnesses.set(name, heir);
      else if (this.witnesses.delete(name)) this.byApp.delete(name);
    }
  }

  private findWitness(name: string): Service | undefined {
    return this.directory.services().find(({ app }) => app.name === name);
  }
}

import type { Directory } from "../../broker/directory.js";
import type { Service } from "../../broker/service.js";

interface Pause {
  readonly requester: Service;
  end(isComplete: boolean): void;
}

/** The waits between attempts. Each is cut short when its requester stops or the host begins to close. */
export class Pauses {
  private readonly byPath = new Map<string, Set<Pause>>();
  private isClosed = false;

  constructor(directory: Directory) {
    directory.watch((path) => {
      const pauses = this.byPath.get(path);
      // A service that is still mounted has only changed its listeners or grants, as it may do without end.
      if (pauses === undefined || directory.owner(path)?.isLive) return;
      for (const pause of pauses) if (!mayAct(pause.requester)) pause.end(false);
    });
  }

  /** Resolves to whether the whole time has passed. */
  wait(requester: Service, millis: number): Promise<boolean> {
    if (this.isClosed || !mayAct(requester)) return Promise.resolve(false);
    return new Promise((resolve) => {
      const pauses = this.byPath.get(requester.path) ?? new Set();
      const end = (isComplete: boolean): void => {
        clearTimeout(timer);
        pauses.delete(pause);
        if (pauses.size === 0) this.byPath.delete(requester.path);
        resolve(isComplete);
      };
      const pause = { requester, end };
      const timer = setTimeout(end, millis, true);
      this.byPath.set(requester.path, pauses.add(pause));
    });
  }

  close(): void {
    this.isClosed = true;
    for (const pauses of this.byPath.values()) for (const pause of pauses) pause.end(false);
  }
}

/** Nothing is sent in the name of a service that has stopped: its path may by now be someone else's. */
export function mayAct(requester: Service): boolean {
  return requester.isLive || requester.trusted;
}

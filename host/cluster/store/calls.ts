import { storeClosed } from "../../store/rules.js";

/** The calls that a store has under way, which closing waits for. */
export class Calls {
  isClosed = false;
  private readonly underWay = new Set<Promise<unknown>>();

  track<Value>(work: () => Promise<Value>): Promise<Value> {
    if (this.isClosed) return Promise.reject(storeClosed());
    const call = work().finally(() => this.underWay.delete(call));
    this.underWay.add(call);
    return call;
  }

  async close(): Promise<void> {
    this.isClosed = true;
    await Promise.allSettled(this.underWay);
  }
}

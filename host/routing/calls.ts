import type { Answer, Waiter } from "../protocol/envelope.js";

const MAX_CALLS = 1 << 20;
const NEVER = Number.POSITIVE_INFINITY;

/** A place in the table. It is reused, so keep its `id`, not the object. */
export class Call {
  /** Its index in the low bits. No id is used twice, so a late answer cannot settle a newer call. */
  id: number;
  waiter: Waiter | null = null;
  deadline = NEVER;
  /** Where the message went; `seat` is 0 for a plain timer. */
  thread = -1;
  seat = 0;
  target = "";
  isOffer = false;

  constructor(index: number) {
    this.id = index;
  }
}

/** The calls that one thread is waiting on. Each ends by an answer, its deadline or a lost thread. */
export class PendingCalls {
  size = 0;
  /** No call expires before this. It may be early, since answers do not move it. */
  earliestDeadline = NEVER;
  private readonly table: Call[] = [];
  private readonly free: Call[] = [];

  get isFull(): boolean {
    return this.size >= MAX_CALLS;
  }

  open(waiter: Waiter, deadline: number): Call {
    let call = this.free.pop();
    if (call === undefined) {
      call = new Call(this.table.length);
      this.table.push(call);
    }
    call.waiter = waiter;
    call.deadline = deadline;
    call.thread = -1;
    call.seat = 0;
    if (deadline < this.earliestDeadline) this.earliestDeadline = deadline;
    this.size++;
    return call;
  }

  /** Does nothing if the call has already ended. */
  settle(id: number, answer: Answer): void {
    const call = this.table[id & (MAX_CALLS - 1)];
    if (call?.id === id && call.waiter !== null) this.close(call, answer);
  }

  /** Ends every call for which `verdict` has an answer. */
  sweep(verdict: (call: Call) => Answer | null): void {
    this.earliestDeadline = NEVER;
    for (const call of this.table) {
      if (call.waiter === null) continue;
      const answer = verdict(call);
      if (answer) this.close(call, answer);
      else if (call.deadline < this.earliestDeadline) this.earliestDeadline = call.deadline;
    }
  }

  pending(): Call[] {
    return this.table.filter((call) => call.waiter !== null);
  }

  private close(call: Call, answer: Answer): void {
    const waiter = call.waiter as Waiter;
    call.id += MAX_CALLS;
    call.waiter = null;
    this.size--;
    this.free.push(call);
    waiter.settle(answer);
  }
}

import { Reply } from "../reply";
import { blame, Place, pointerTo, step } from "./place";

/** The `afterCreated` of one object, which waits until the whole input has been checked. */
export abstract class Hook {
  place: Place | null = null;

  abstract run(): void;
}

export class ModelHook<T> extends Hook {
  constructor(private readonly model: T) {
    super();
  }

  run(): void {
    // @ts-expect-error: it is made only for a class that has the method
    this.model.afterCreated();
  }
}

/** What a typed handler, or the hooks of one input, have said beside a return value. */
export class Verdict {
  /** Lazy, so that a guest without models does not have it. */
  @lazy static current: Verdict | null = null;

  isInHook: bool = false;
  place: Place | null = null;
  refusal: string | null = null;
  status: i32 = 0;
  /** Takes the place of the handler's output. */
  reply: Reply | null = null;
  /** Will carry the handler's output. */
  response: Reply | null = null;

  /** The first refusal stands. */
  refuse(key: string | null, why: string, status: i32): void {
    if (this.refusal !== null) return;
    const pointer = pointerTo(this.place) + (key === null ? "" : step(key, 0));
    this.refusal = pointer.length === 0 ? why : blame(pointer, why);
    this.status = status;
  }
}

/** Stops at the first hook that refuses. A hook may read other models, whose hooks get a verdict of their own. */
export function runHooks(hooks: Hook[]): Verdict {
  const outer = Verdict.current;
  const verdict = new Verdict();
  verdict.isInHook = true;
  Verdict.current = verdict;
  for (let index = 0; index < hooks.length && verdict.refusal === null; index++) {
    verdict.place = hooks[index].place;
    hooks[index].run();
  }
  Verdict.current = outer;
  return verdict;
}

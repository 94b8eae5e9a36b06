import type { App, Service } from "../../broker/service.js";
import { RingfenceError } from "../../protocol/errors.js";
import { LogLimit } from "../../protocol/log-limit.js";
import { type Message, Reply } from "../../protocol/message.js";
import { PATTERNS_PATH } from "../../protocol/path.js";
import { Allowances } from "../allowance.js";
import type { Context, Opener } from "../built-in.js";
import { summarize } from "./outcomes.js";
import { Pauses } from "./pauses.js";
import { type Call, PlanReader, type Retry, type Spread } from "./plan.js";
import { keepTrying } from "./retry.js";
import { Run } from "./run.js";

const MAX_WARNINGS_PER_SECOND = 20;

export const open: Opener = (context) => {
  const patterns = new Patterns(context);
  return {
    paths: {
      [PATTERNS_PATH]: {
        fanOut: (message, requester) => patterns.fanOut(message, requester),
        parallel: (message, requester) => patterns.parallel(message, requester),
        retry: (message, requester) => patterns.retry(message, requester),
      },
    },
    quiesce: () => patterns.pauses.close(),
  };
};

/** A pattern that runs in the background answers with its id. One that is waited for answers with its result. */
class Patterns {
  readonly pauses: Pauses;
  private readonly allowances = new Allowances("calls in patterns");
  private readonly warnings = new WeakMap<App, LogLimit>();

  constructor(private readonly context: Context) {
    this.pauses = new Pauses(context.broker.directory);
    // Its first message may come while the host drains, after every open part has been told.
    if (context.isClosing) this.pauses.close();
  }

  fanOut(message: Message, requester: Service): string | Promise<Uint8Array> {
    const plan = this.reader(requester).spread(message, ["callback"]);
    const run = this.begin(message, requester, plan.calls.length, plan.tag);
    const { callback } = plan;
    if (callback === undefined) return gather(run.awaitedBy(message), plan).finally(() => run.end());
    return inBackground(
      run,
      gather(run, plan).then((summary) => run.deliver(callback, summary)),
    );
  }

  parallel(message: Message, requester: Service): string {
    const { calls, tag } = this.reader(requester).spread(message, []);
    const run = this.begin(message, requester, calls.length, tag);
    return inBackground(run, Promise.all(calls.map((call, index) => callAlone(run, call, index))));
  }

  retry(message: Message, requester: Service): string | Promise<Reply> {
    const plan = this.reader(requester).retry(message);
    const run = this.begin(message, requester, 1, plan.tag);
    if (plan.call.callback === undefined) return this.lastReply(run.awaitedBy(message), plan).finally(() => run.end());
    const tried = keepTrying(run, plan, this.pauses);
    return inBackground(
      run,
      tried.then(({ answer, attempts }) => run.conclude(plan.call, 0, attempts, answer)),
    );
  }

  private async lastReply(run: Run, plan: Retry): Promise<Reply> {
    const { answer, attempts } = await keepTrying(run, plan, this.pauses);
    if (answer.error === null) return new Reply(answer);
    throw new RingfenceError(answer.error.code, `${answer.error.message} (attempt ${attempts} of ${plan.attempts})`);
  }

  private reader(requester: Service): PlanReader {
    return new PlanReader(this.context.broker.post, requester);
  }

  private begin(message: Message, requester: Service, calls: number, tag: string | null): Run {
    const allowance = this.allowances.take(requester, Math.max(1, calls), message.envelope.size);
    return new Run(this.context.broker, requester, message, tag, allowance, this.warn);
  }

  /** An app can lose outcomes without end, so only so many are logged. */
  private readonly warn = ({ app, path }: Service, text: string, cid: string): void => {
    const limit = this.warnings.get(app) ?? new LogLimit(MAX_WARNINGS_PER_SECOND);
    this.warnings.set(app, limit);
    if (!limit.take()) return;
    const note = limit.isSpent ? " (no more of these are logged this second)" : "";
    this.context.broker.logs.write("warn", path, text + note, cid);
  };
}

async function gather(run: Run, { calls, callback }: Spread): Promise<Uint8Array> {
  const { requester, name, cid, startedAt } = run;
  const outcomes = await Promise.all(
    calls.map(async (call, index) => run.conclude(call, index, 1, await run.attempt(call))),
  );
  const head = { ...name, source: requester.path, cid, startedAt, endedAt: Date.now() };
  return requester.app.budget.charge(() => summarize(head, outcomes, run.roomAt(callback)));
}

/** Without a callback, only a failure is heard of, in the log. */
async function callAlone(run: Run, call: Call, index: number): Promise<void> {
  const answer = await run.attempt(call);
  if (call.callback) await run.conclude(call, index, 1, answer);
  else if (answer.error) run.warn(`a call to ${call.target} failed: ${answer.error.code}: ${answer.error.message}`);
}

function inBackground(run: Run, work: Promise<unknown>): string {
  work.catch((error) => run.warn(`it broke off: ${(error as Error).message}`)).finally(() => run.end());
  return run.name.pattern;
}

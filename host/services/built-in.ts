import type { Admission } from "../admission/admission.js";
import type { Broker } from "../broker/broker.js";
import type { Commands } from "../broker/local-runner.js";
import type { Settings } from "../protocol/settings.js";

/** Something that lives as long as its host. */
export interface Part {
  /** First step of closing: start no new work, such as ticks, deliveries or requests. */
  quiesce?(): void | Promise<void>;
  /** Whether it has work in hand that is not a message yet, such as an upload. Closing waits for that. */
  isBusy?(): boolean;
  /** Last step, after every service has stopped. Parts close in the reverse of the order they were made. */
  close?(): void | Promise<void>;
}

/** The commands that a built-in answers, by path. */
export interface BuiltIn extends Part {
  readonly paths: Readonly<Record<string, Commands>>;
}

/** What a built-in's file exports as `open`. */
export type Opener = (context: Context) => BuiltIn | Promise<BuiltIn>;

/** What the built-ins of one host share. */
export class Context {
  /** Where the HTTP channels are served, once one exists. */
  url: string | undefined;
  /** Set as closing begins. */
  isClosing = false;
  private readonly parts = new Map<unknown, unknown>();

  constructor(
    readonly broker: Broker,
    readonly admission: Admission,
    readonly settings: Settings,
  ) {}

  /**
   * This host's one result of `make`, made on first use. If that is a `Part`, or a promise of one,
   * it is closed with the host. A promise that rejects is forgotten, so the next use tries again.
   */
  use<Made>(make: (context: Context) => Made): Made {
    if (this.parts.has(make)) return this.parts.get(make) as Made;
    const made = make(this);
    this.parts.set(make, made);
    if (!(made instanceof Promise)) return made;
    made.then(
      // It may have used other parts on its way, and must close before they do.
      () => this.parts.delete(make) && this.parts.set(make, made),
      () => this.parts.delete(make),
    );
    return made;
  }

  /** Only parts that were not made by a promise are asked. */
  get isBusy(): boolean {
    return [...this.parts.values()].some((part) => (part as Part | undefined)?.isBusy?.());
  }

  async quiesce(): Promise<void> {
    this.isClosing = true;
    await Promise.all([...this.parts.values()].map((part) => this.step(part, "quiesce")));
  }

  async close(): Promise<void> {
    while (this.parts.size > 0) {
      const [make, part] = [...this.parts].at(-1) as [unknown, unknown];
      await this.step(part, "close");
      this.parts.delete(make);
    }
  }

  private async step(made: unknown, name: "quiesce" | "close"): Promise<void> {
    const part = (await Promise.resolve(made).catch(() => undefined)) as Part | undefined;
    try {
      await part?.[name]?.();
    } catch (error) {
      this.broker.logs.write("error", "/host", `a part of the host did not close cleanly: ${(error as Error).message}`);
    }
  }
}

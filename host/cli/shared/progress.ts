import { printable } from "../../protocol/text.js";
import { type Footer, showFooter } from "./output.js";

const FRAME_MS = 100;
/** Work that is quicker than this, such as a load from the cache, shows nothing. */
const QUIET_MS = 200;
const FRAMES = "⠋⠙⠹⠸⠼⠴⠦⠧⠇⠏";
const ERASE_LINE = "\r\x1b[2K";

const underway = new Set<{ readonly name: string; readonly startedAt: number }>();
let timer: NodeJS.Timeout | undefined;
let hide: (() => void) | undefined;

const spinner: Footer = {
  erase: () => process.stderr.write(ERASE_LINE),
  draw() {
    const builds = [...underway];
    const elapsedMs = performance.now() - builds[0].startedAt;
    const frame = FRAMES[Math.floor(elapsedMs / FRAME_MS) % FRAMES.length];
    const names = printable([...new Set(builds.map(({ name }) => name))].join(", "));
    // A line that wraps could not be erased.
    const line = `${frame} ${(elapsedMs / 1000).toFixed(1)} s  building ${names}`;
    process.stderr.write(ERASE_LINE + line.slice(0, (process.stderr.columns || 80) - 1));
  },
};

/** On a terminal, shows that `name` is being built until `work` settles. */
export async function withProgress<Value>(name: string, work: Promise<Value>): Promise<Value> {
  if (!process.stderr.isTTY || process.env.TERM === "dumb") return work;
  const build = { name, startedAt: performance.now() };
  underway.add(build);
  timer ??= setInterval(advance, FRAME_MS).unref();
  try {
    return await work;
  } finally {
    if (underway.size === 1) {
      clearInterval(timer);
      hide?.();
      [timer, hide] = [undefined, undefined];
    }
    underway.delete(build);
  }
}

function advance(): void {
  const [first] = underway;
  if (hide) spinner.draw();
  else if (performance.now() - first.startedAt >= QUIET_MS) hide = showFooter(spinner);
}

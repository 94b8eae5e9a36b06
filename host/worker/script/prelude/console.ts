import type { LogLevel } from "../../../protocol/log.js";
import type { Line } from "./line.js";
import type { Constants } from "./source.js";

/** `console`, and the words for whatever a script throws. */
export function makeConsole({ ask }: Line, { Request, MAX_TEXT_LENGTH }: Constants, scriptName: string) {
  const MAX_DEPTH = 4;
  const MAX_ITEMS = 100;

  function shortened(text: string): string {
    return (text.length > MAX_TEXT_LENGTH ? `${text.slice(0, MAX_TEXT_LENGTH)}…` : text).toWellFormed();
  }

  /** The innermost place in the script itself. */
  function placeOf({ stack }: Error): string {
    const at = typeof stack === "string" ? stack.indexOf(`${scriptName}:`) : -1;
    const numbers = at < 0 ? null : /^(:\d+){1,2}/.exec((stack as string).slice(at + scriptName.length));
    return numbers ? ` (${scriptName}${numbers[0]})` : "";
  }

  function list(items: Iterable<unknown>, show: (item: never) => string): string {
    const shown: string[] = [];
    for (const item of items) {
      if (shown.length === MAX_ITEMS) return ` ${shown.join(", ")}, … `;
      shown.push(show(item as never));
    }
    return shown.length === 0 ? "" : ` ${shown.join(", ")} `;
  }

  function inspect(value: unknown, outer: unknown[] = []): string {
    if (typeof value === "string") return outer.length === 0 ? value : JSON.stringify(value);
    if (typeof value === "bigint") return `${value}n`;
    if (typeof value === "function") return `[Function ${value.name || "(anonymous)"}]`;
    if (typeof value !== "object" || value === null || value instanceof RegExp) return String(value);
    if (value instanceof Error) {
      const kind = value.name === "RingfenceError" ? (value as { code?: string }).code : value.name;
      return `${kind}: ${value.message}${placeOf(value)}`;
    }
    if (value instanceof Date) return value.toJSON() ?? "Invalid Date";
    if (outer.includes(value)) return "[Circular]";
    if (outer.length === MAX_DEPTH) return Array.isArray(value) ? "[Array]" : "[Object]";
    const inner = (each: unknown): string => inspect(each, [...outer, value]);
    const kind = value.constructor?.name;
    const label = typeof kind === "string" && kind !== "Object" && kind !== "Array" ? `${kind} ` : "";
    if (value instanceof Map) return `${label}{${list(value, (pair: unknown[]) => pair.map(inner).join(" => "))}}`;
    if (value instanceof Set) return `${label}{${list(value, inner)}}`;
    if (Array.isArray(value) || (ArrayBuffer.isView(value) && Symbol.iterator in value)) {
      return `${label}[${list(value as unknown[], inner)}]`;
    }
    const field = (key: string): string => `${key}: ${inner((value as Record<string, unknown>)[key])}`;
    return `${label}{${list(Object.keys(value), field)}}`;
  }

  function format(values: unknown[]): string {
    if (typeof values[0] !== "string" || values.length === 1) return values.map((each) => inspect(each)).join(" ");
    const first = (values.shift() as string).replace(/%[sdifoO%]/g, (mark) => {
      if (mark === "%%") return "%";
      return values.length === 0 ? mark : inspect(values.shift());
    });
    return [first, ...values.map((each) => inspect(each))].join(" ");
  }

  /** It cannot throw, whatever getters `thrown` has. */
  function describe(thrown: unknown, withPlace: boolean): string {
    try {
      const isPlain = thrown instanceof Error && thrown.name === "Error";
      const text = isPlain ? `${thrown.message}${withPlace ? placeOf(thrown) : ""}` : inspect(thrown);
      return shortened(withPlace || isPlain ? text : String((thrown as Error).message ?? text));
    } catch {
      return "it threw something that cannot be shown";
    }
  }

  const logger =
    (level: LogLevel) =>
    (...values: unknown[]): void =>
      void ask(Request.log, level, shortened(format(values)));
  const [debug, info, warn, error] = [logger("debug"), logger("info"), logger("warn"), logger("error")];
  return { console: { debug, trace: debug, log: info, info, warn, error }, describe };
}

import type { Fault } from "../../../protocol/errors.js";
import type { HeaderPairs, HeadersInput } from "../../../protocol/headers.js";
import type { Request } from "../exchange.js";
import type { Contents, ScriptMessage, ScriptReply } from "./content.js";
import type { Body, Line } from "./line.js";
import type { Constants } from "./source.js";

export type Handler = (message: ScriptMessage) => unknown;

type Fields = Record<string, unknown>;
type Arguments = [target: string | Fields, command?: unknown, body?: unknown, options?: unknown];

/** `broker` and `on`, with the handlers and the promises that they keep. */
export function makeBroker({ RingfenceError, ask, parse, toJson }: Line, content: Contents, { Request }: Constants) {
  const commands = new Map<string, Handler>();
  const listeners = new Map<string, Handler>();
  const calls = new Map<number, [(reply: ScriptReply) => void, (error: Error) => void]>();
  const path: string = parse(ask(Request.place, "path") as string);
  let config: { value: unknown } | undefined;

  function expect(isMet: boolean, message: string): void {
    if (!isMet) throw new RingfenceError({ code: "invalid", message });
  }

  function send(request: Request, [target, command, body, options]: Arguments): unknown {
    if (typeof target !== "object" || target === null) {
      return ask(request, { target, command, options }, content.encode(body));
    }
    const { target: to, command: name, ...fields } = target;
    return ask(request, { target: to, command: name, options: command }, content.encode(fields));
  }

  function call(start: () => unknown): Promise<ScriptReply> {
    return new Promise((resolve, reject) => calls.set(start() as number, [resolve, reject]));
  }

  function toBase64(bytes: Uint8Array): string {
    const digits = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";
    let text = "";
    for (let at = 0; at < bytes.length; at += 3) {
      const bits = (bytes[at] << 16) | (bytes[at + 1] << 8) | bytes[at + 2];
      text += digits[bits >> 18] + digits[(bits >> 12) & 63] + digits[(bits >> 6) & 63] + digits[bits & 63];
    }
    return text.slice(0, Math.ceil((4 * bytes.length) / 3)).padEnd(text.length, "=");
  }

  function sendSpec(target: unknown, command: string, spec: Fields): Promise<ScriptReply> {
    const json = toJson(spec, "spec", (_, value) => {
      if (typeof value === "number" && !Number.isFinite(value)) return String(value);
      const isBytes = value instanceof ArrayBuffer || ArrayBuffer.isView(value);
      return isBytes ? { base64: toBase64(new Uint8Array(content.encode(value) as ArrayBuffer)) } : value;
    });
    return call(() => ask(Request.invoke, { target, command }, json));
  }

  const manage = (verb: string) => async (path: unknown) => void ask(Request.manage, { verb, path });

  const broker = {
    path,
    get config(): unknown {
      config ??= { value: parse(ask(Request.place, "config") as string) };
      return config.value;
    },
    invoke: (...given: Arguments) => call(() => send(Request.invoke, given)),
    invokeAsync: async (...given: Arguments) => send(Request.invokeAsync, given),
    event: async (...given: Arguments) => send(Request.event, given),
    publish: async (...given: Arguments) => (await call(() => send(Request.publish, given))).text(),
    sleep: async (millis: unknown) => void (await call(() => ask(Request.sleep, { millis }))),
    async listen(typed: unknown, handler?: Handler) {
      expect(handler === undefined || typeof handler === "function", "handler: expected a function, or none");
      const path = ask(Request.listen, { path: typed, hasHandler: handler !== undefined }) as string;
      if (handler) listeners.set(path, handler);
      else listeners.delete(path);
      const close = async (): Promise<void> => {
        if (listeners.get(path) !== handler) return;
        listeners.delete(path);
        ask(Request.manage, { verb: "unlisten", path });
      };
      return { path, close };
    },
    async spawn(spec: Fields) {
      expect(
        typeof spec === "object" && spec !== null,
        'spec: expected an object, as in { module: "a.ts", listen: "*a" }',
      );
      const { target = "script" in spec ? "/services/scripting" : "/services/wasm", ...fields } = spec;
      return (await sendSpec(target, "spawn", fields)).text();
    },
    load: async (manifest: unknown) => (await sendSpec("/services/wasm", "load", { manifest })).json(),
    stop: manage("stop"),
    grant: manage("grant"),
    revoke: manage("revoke"),
    reply(body?: unknown, headers: HeadersInput = []) {
      const pairs = Array.isArray(headers) ? headers : Object.entries(headers);
      const each = pairs.flatMap(([name, values]) => [values].flat().map((value) => [name, value] as const));
      return content.reply(content.encode(body), each);
    },
  };

  function on(command: string, handler: Handler): void {
    expect(typeof command === "string", 'command: expected a string, as in on("greet", (message) => "Hello")');
    expect(typeof handler === "function", `handler: expected a function for ${command}`);
    ask(Request.on, command);
    commands.set(command, handler);
  }

  function handlerOf({ target, command }: ScriptMessage): Handler | undefined {
    return target === path
      ? (commands.get(command) ?? listeners.get(target))
      : (listeners.get(target) ?? commands.get(command));
  }

  function settle(id: number, details: Fault | HeaderPairs, body: Body): void {
    const [resolve, reject] = calls.get(id) as NonNullable<ReturnType<typeof calls.get>>;
    calls.delete(id);
    if (Array.isArray(details)) resolve(content.reply(body, details));
    else reject(new RingfenceError(details as Fault));
  }

  return { broker, on, handlerOf, settle };
}

import { existsSync } from "node:fs";
import { dispatch } from "../broker/local-runner.js";
import type { Service } from "../broker/service.js";
import type { Message } from "../protocol/message.js";
import { BROKER_PATH, PATTERNS_PATH, PUBLISH_PATH, WASM_PATH } from "../protocol/path.js";
import type { Settings } from "../protocol/settings.js";
import type { BuiltIn, Context, Opener } from "./built-in.js";
import { successionOf } from "./wasm/succession.js";

interface Entry {
  readonly paths: readonly string[];
  load(): Promise<{ readonly open: Opener }>;
  /** Whether it has work to do before anyone sends to it. */
  startsAtOnce?(settings: Settings): boolean;
}

/** Every built-in. Each is loaded by its first message, so a host pays only for those it uses. */
const BUILT_INS: readonly Entry[] = [
  { paths: [WASM_PATH, "/services/scripting"], load: () => import("./wasm/index.js") },
  { paths: [BROKER_PATH], load: () => import("./broker.js") },
  { paths: ["/services/timer"], load: () => import("./timer.js") },
  { paths: [PATTERNS_PATH], load: () => import("./patterns/index.js") },
  {
    paths: [PUBLISH_PATH, "/services/pubsub"],
    load: () => import("./publish/index.js"),
    startsAtOnce: ({ data, nats }) => nats !== undefined || existsSync(data),
  },
  { paths: ["/services/kv"], load: () => import("./kv.js") },
  {
    paths: ["/services/crypto"],
    load: () => import("./crypto/index.js"),
    startsAtOnce: ({ secretKeys }) => secretKeys.length > 0,
  },
  { paths: ["/services/http"], load: () => import("./http/index.js"), startsAtOnce: ({ api }) => api !== undefined },
  { paths: ["/services/rest"], load: () => import("./rest/index.js") },
  { paths: ["/services/view"], load: () => import("./view/index.js") },
];

export async function mountBuiltIns(context: Context): Promise<void> {
  const starts = BUILT_INS.map((entry) => {
    let builtIn: BuiltIn | undefined;
    const make = async (): Promise<BuiltIn> => {
      builtIn = await (await entry.load()).open(context);
      return builtIn;
    };
    for (const path of entry.paths) {
      const serve = ({ paths }: BuiltIn, message: Message, requester: Service): unknown =>
        message.command === "spawn"
          ? context.use(successionOf).spawnOver(requester, () => dispatch(paths[path], message, requester))
          : dispatch(paths[path], message, requester);
      context.broker.mountBuiltIn(path, (message, requester) =>
        builtIn
          ? serve(builtIn, message, requester)
          : context.use(make).then((made) => serve(made, message, requester)),
      );
    }
    return () => entry.startsAtOnce?.(context.settings) && context.use(make);
  });
  await Promise.all(starts.map((start) => start()));
}

import { PUBLISH_PATH } from "../../protocol/path.js";
import type { Opener } from "../built-in.js";
import { storage } from "../storage.js";
import { acceptPublishes } from "./accept.js";
import { Dispatcher } from "./dispatcher.js";
import { Policies } from "./policy.js";
import { pubsubCommands } from "./pubsub.js";

export const open: Opener = async (context) => {
  const { broker } = context;
  const { queue } = context.use(storage).store;
  const policies = new Policies();
  const dispatcher = new Dispatcher(context, queue, policies);
  await dispatcher.start();
  return {
    paths: {
      [PUBLISH_PATH]: acceptPublishes(broker, queue, policies),
      "/services/pubsub": pubsubCommands(broker, queue, policies),
    },
    quiesce: () => dispatcher.halt(),
    close: () => dispatcher.halt(),
  };
};

import { afterAll, beforeAll, describe } from "vitest";
import { storeSuite } from "../store/suite.js";
import { lacksNats, startNats } from "./nats.js";
import { newNamespace, storeOpener } from "./stores.js";

describe.skipIf(lacksNats)("the store on JetStream", () => {
  let server;
  beforeAll(async () => {
    server = await startNats();
  });
  afterAll(() => server.close());
  const open = storeOpener();

  storeSuite({
    shared: true,
    prepare() {
      const namespace = newNamespace();
      return () => open({ url: server.url, namespace });
    },
  });
});

import { describe } from "vitest";
import { storeSuite } from "../store/suite.js";
import { lacksNats } from "./nats.js";
import { openStore, useNats } from "./setting.js";

const nats = useNats();

describe.skipIf(lacksNats)("the store on JetStream", () => {
  storeSuite({
    shared: true,
    prepare() {
      const place = nats.place();
      return () => openStore(place);
    },
  });
});

import { afterEach, beforeEach, describe } from "vitest";
import { boundsSuite } from "./suite/bounds.js";
import { deliverySuite } from "./suite/delivery.js";
import { inspectionSuite } from "./suite/inspection.js";
import { keysSuite } from "./suite/keys.js";
import { optionsSuite } from "./suite/options.js";
import { sharingSuite } from "./suite/sharing.js";

/**
 * What every store must do.
 *
 * - `prepare()` makes a new, empty place to store things, and returns (a promise of) a function
 *   that opens a store on it.
 * - `refuses` names the options that the store cannot give: `priority`, `delayMs`, `expiresMs`,
 *   `idempotencyKey`.
 * - `shared` says that several stores may be open on one place at once.
 */
export function storeSuite({ prepare, refuses = [], shared = false }) {
  let open;
  let opened;
  const fixture = {
    store: undefined,
    async open() {
      opened.push(await open());
      return opened.at(-1);
    },
    async restart() {
      await fixture.store.close();
      fixture.store = await fixture.open();
    },
  };

  beforeEach(async () => {
    open = await prepare();
    opened = [];
    fixture.store = await fixture.open();
  });
  afterEach(() => Promise.all(opened.map((store) => store.close())));

  describe("delivery", () => deliverySuite(fixture));
  describe("options", () => optionsSuite(fixture, refuses));
  describe("inspection", () => inspectionSuite(fixture));
  describe("bounds", () => boundsSuite(fixture));
  describe("keys", () => keysSuite(fixture));
  if (shared) describe("several hosts", () => sharingSuite(fixture));
}

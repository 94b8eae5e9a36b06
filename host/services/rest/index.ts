import type { Service } from "../../broker/service.js";
import { RingfenceError } from "../../protocol/errors.js";
import type { Message } from "../../protocol/message.js";
import { Allowances } from "../allowance.js";
import type { Opener } from "../built-in.js";
import { Connection } from "./connection.js";
import { readSpec } from "./spec.js";

/** The connection's own timer comes first, since it can say that the upstream is at fault. */
const GRACE_MS = 100;

export const open: Opener = ({ broker }) => {
  const allowances = new Allowances("outgoing requests");
  const spawn = (message: Message, requester: Service): string => {
    // Whoever chooses a URL can reach all that the host can, so no contact grants this.
    if (!requester.trusted) {
      const fix = "put the connection in the app's manifest, and add its path to the guest's contacts";
      throw new RingfenceError("denied", `only the host and its manifests may spawn a connection; ${fix}`);
    }
    const spec = readSpec(message, requester);
    const limits = { timeoutMs: spec.timeoutMs + GRACE_MS, messageMb: spec.messageMb };
    const mounting = { kind: "rest", requester, path: spec.path, fingerprint: message.text(), limits };
    return broker.mount(mounting, () => new Connection(spec, allowances)).path;
  };
  return { paths: { "/services/rest": { spawn } } };
};

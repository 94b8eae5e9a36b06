import { RingfenceError } from "../protocol/errors.js";
import type { Context, Part } from "../services/built-in.js";

export async function joinCluster(_context: Context): Promise<Part> {
  throw new RingfenceError("invalid", "options.nats: this host cannot join a cluster");
}

// The public exports of `ringfence/testing`. All of it is promised for ever.

export { type ExportsOptions, type GuestExports, loadExports } from "./exports.js";
export type { FakeContact, SentMessage } from "./fakes.js";
export { type GuestOptions, startGuest, type TestGuest } from "./guest.js";

// The public exports. All of it is promised for ever.

export type { Handler } from "./broker/desk.js";
export type { ServiceInfo } from "./broker/listing.js";
export type { CallOptions, InvokeAsyncOptions, MessageObject, PublishOptions } from "./embedding/call-options.js";
export type { Host } from "./embedding/host.js";
export type { MessageStream, PulledMessage } from "./embedding/message-stream.js";
export type { PortAnswer, PortMessage } from "./embedding/port-listener.js";
export type { LaunchedContact, Spec } from "./embedding/specs.js";
export type { ListenOptions, Subscription } from "./embedding/subscription.js";
export { createHost } from "./host.js";
export { type ErrorCode, RingfenceError } from "./protocol/errors.js";
export type { Limits } from "./protocol/limits.js";
export type { LogEntry } from "./protocol/log.js";
export { type Message, Reply } from "./protocol/message.js";
export type { Outcome } from "./protocol/outcome.js";
export type { HostOptions, NatsOptions } from "./protocol/settings.js";
export type { FanIn, PatternOutcome } from "./services/patterns/outcomes.js";
export type { LoadedApp } from "./services/wasm/load.js";

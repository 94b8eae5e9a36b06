// The guest SDK: everything that a service's author imports.

export { JSON } from "json-as";
export * from "./ask";
export * from "./crypto";
export { Delivery, delivery } from "./delivery";
export { on, onStart } from "./handlers";
export { Headers } from "./headers";
export * from "./http/index";
export { KeyPage, kv } from "./kv";
export { Message } from "./message";
export * from "./models/index";
export * from "./patterns";
export { Reply, ReplyError } from "./reply";
export * from "./rest";
export {
  Callback,
  EventOptions,
  event,
  InvokeAsyncOptions,
  InvokeOptions,
  invoke,
  invokeAsync,
  PublishOptions,
  publish,
  wait,
} from "./send";
export { config, configText, grant, listen, ownPath, randomBytes, revoke, sleep, unlisten } from "./service";
export { Limits, Spawn, spawn, stop } from "./spawn";

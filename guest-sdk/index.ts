// The guest SDK: everything that a service's author imports.

export { JSON } from "json-as";
export { on, onStart } from "./handlers";
export { Headers } from "./headers";
export { Message } from "./message";
export { Reply, ReplyError } from "./reply";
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

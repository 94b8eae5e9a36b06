export { refuse, refuseField, replyWith, response } from "./answers";
export { fromJson, toJson } from "./codec";
export { Decoded, decode } from "./decode";
export { fromMap, JsonValue, toMap } from "./value";

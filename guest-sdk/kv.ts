import { JSON } from "json-as";
import { Headers } from "./headers";
import { JsonObject, quote } from "./json-writer";
import { Reply, ReplyError } from "./reply";
import { invoke } from "./send";

const KV = "/services/kv";

/** One page of keys. */
export class KeyPage {
  /** Null unless the listing failed. */
  error: ReplyError | null = null;
  keys: string[] = [];
  /** What to pass as `after` for the next page. Null on the last. */
  next: string | null = null;
}

/** Durable keys, private to this service. It needs `/services/kv` among its contacts. */
export namespace kv {
  /** The reply's body is the value. If there is no such key, the reply has no body and no error. */
  export function get(key: string): Reply {
    return invoke(KV, "get", about(key).toString());
  }

  /** A value is a string, bytes or a `@json` object. It is on disk when this returns. */
  export function set<T>(key: string, value: T): Reply {
    return invoke<T>(KV, "set", value, { headers: new Headers().add("key", key) });
  }

  /** The reply's text is "true" if the key was there, and "false" if not. */
  export function remove(key: string): Reply {
    return invoke(KV, "delete", about(key).toString());
  }

  /** Adds to a counter in one step; a missing one is 0. Read the sum with `.json<i64>()`. */
  export function increment(key: string, by: i64 = 1): Reply {
    return invoke(KV, "increment", about(key).string("by", by.toString()).toString());
  }

  /** The keys that begin with `prefix`, in order. */
  export function list(prefix: string = "", after: string | null = null, limit: i32 = 100): KeyPage {
    const request = new JsonObject().string("prefix", prefix).string("after", after).raw("limit", limit.toString());
    const reply = invoke(KV, "list", request.toString());
    const page = new KeyPage();
    page.error = reply.error;
    if (reply.error !== null) return page;
    const members = JSON.parse<Map<string, JSON.Raw>>(reply.text());
    const next = members.get("next").data;
    page.keys = JSON.parse<string[]>(members.get("keys").data);
    if (next !== "null") page.next = JSON.parse<string>(next);
    return page;
  }
}

function about(key: string): JsonObject {
  return new JsonObject().raw("key", quote(key));
}

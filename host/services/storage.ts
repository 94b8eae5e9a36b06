import { SqliteStore } from "../store/sqlite/sqlite-store.js";
import type { Store } from "../store/store.js";
import type { Context, Part } from "./built-in.js";

/** Holds the host's one store. A cluster puts its own here as it joins, before any built-in opens. */
export interface Storage extends Part {
  store: Store;
}

export function storage({ settings }: Context): Storage {
  return {
    store: new SqliteStore(settings.data),
    close() {
      return this.store.close();
    },
  };
}

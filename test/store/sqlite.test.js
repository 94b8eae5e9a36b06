import { SqliteStore } from "#host/store/sqlite/sqlite-store.js";
import { dataFolders } from "./folders.js";
import { storeSuite } from "./suite.js";

const newFolder = dataFolders();

storeSuite({
  prepare() {
    const folder = newFolder();
    return () => new SqliteStore(folder);
  },
});

import { createRequire } from "node:module";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";

export const PACKAGE_FOLDER = fileURLToPath(new URL("../..", import.meta.url));
export const SDK_FOLDER = join(PACKAGE_FOLDER, "guest-sdk");
export const WIT_FILE = join(PACKAGE_FOLDER, "wit", "service.wit");

/** Where the package `name` is installed for code in `from`. */
export function folderOfPackage(name: string, from = PACKAGE_FOLDER): string {
  return dirname(createRequire(join(from, "package.json")).resolve(`${name}/package.json`));
}

import { readdirSync } from "node:fs";
import { readFile } from "node:fs/promises";
import { createRequire } from "node:module";
import { dirname, extname, join } from "node:path";
import { PACKAGE_FOLDER } from "../../admission/package-files.js";
import type { Route, Routes } from "../exchange.js";

const PUBLIC_FOLDER = join(PACKAGE_FOLDER, "host", "admin", "dashboard", "public");

const TYPES: Readonly<Record<string, string>> = {
  ".html": "text/html; charset=utf-8",
  ".css": "text/css; charset=utf-8",
  ".js": "text/javascript; charset=utf-8",
  ".svg": "image/svg+xml",
};

/** The dashboard's files. Each has a route of its own, so no part of a request is ever used as a file name. */
export function assetRoutes(): Routes {
  const names = readdirSync(PUBLIC_FOLDER, { recursive: true, encoding: "utf8" }).filter(
    (name) => extname(name) in TYPES,
  );
  const own = (name: string): Route => serve(extname(name), () => readFile(join(PUBLIC_FOLDER, name)));
  return {
    ...Object.fromEntries(names.map((name) => [`GET /${name.replaceAll("\\", "/")}`, own(name)])),
    "GET /": own("index.html"),
    "GET /libraries/dagre.js": serve(".js", () => readLibrary("@dagrejs/dagre", "dagre.esm.js")),
    "GET /libraries/three.module.js": serve(".js", () => readLibrary("three", "three.module.js")),
    "GET /libraries/three.core.js": serve(".js", () => readLibrary("three", "three.core.js")),
    "GET /libraries/orbit-controls.js": serve(".js", async () => {
      const source = await readLibrary("three", "../examples/jsm/controls/OrbitControls.js");
      // A browser resolves a bare name only by an inline import map, which the page's policy forbids.
      return source.replace("from 'three'", "from './three.module.js'");
    }),
  };
}

function serve(extension: string, read: () => Promise<string | Buffer>): Route {
  return { access: "anyone", handle: async (exchange) => exchange.send(TYPES[extension], await read()) };
}

/** `name` is relative to the package's main file. */
function readLibrary(library: string, name: string): Promise<string> {
  return readFile(join(dirname(createRequire(import.meta.url).resolve(library)), name), "utf8");
}

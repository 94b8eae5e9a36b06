// The last step of the build. Editors read AssemblyScript as TypeScript, so this writes the SDK's
// types to dist/guest-types in a form in which what asc accepts is not underlined.

import { execFileSync } from "node:child_process";
import { copyFileSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { folderOfPackage, PACKAGE_FOLDER, SDK_FOLDER } from "./admission/package-files.js";

const FOLDER = join(PACKAGE_FOLDER, "dist", "guest-types");
const CLASS = /^export declare class (\w+)(?: extends \w+)? \{$(.*?)^\}/gms;
const JSON_AS = "json-as.d.ts";
const LITERAL = `
/** An object literal may leave out any field, which then has its default. */
type Literal<Class> = { [Field in keyof Class]?: Literal<Class[Field]> };
export {};
`;

/** AssemblyScript's own library. TypeScript 7 finds the methods of a number only on an interface. */
function writeLibrary(): void {
  const library = readFileSync(join(folderOfPackage("assemblyscript"), "std/assembly/index.d.ts"), "utf8");
  const credit = "// From AssemblyScript (Apache-2.0, the AssemblyScript Authors), with `Number` as an interface.\n";
  const changed = library.replace("declare type Number = _Float;", "interface Number extends _Float {}");
  writeFileSync(join(FOLDER, "assembly.d.ts"), credit + changed);
}

/** json-as gives its sources as its types, and TypeScript would check them. It passes over declarations. */
function writeJsonAs(): void {
  const from = folderOfPackage("json-as");
  const source = join(FOLDER, "json-as.ts");
  copyFileSync(join(from, "assembly/index.ts"), source);
  tsc(source, "--ignoreConfig", "--noCheck", "--noResolve", "--declaration", "--emitDeclarationOnly");
  rmSync(source);
  const read = (...path: string[]): string => readFileSync(join(...path), "utf8");
  const credit = `/* From json-as.\n\n${read(from, "LICENSE")}*/\n`;
  writeFileSync(join(FOLDER, "json-as-globals.d.ts"), credit + read(from, "assembly/index.d.ts"));
  const reference = '/// <reference path="./json-as-globals.d.ts" />\n';
  writeFileSync(join(FOLDER, JSON_AS), reference + credit + read(FOLDER, JSON_AS));
}

function tsc(...words: string[]): void {
  execFileSync(process.execPath, [join(folderOfPackage("typescript"), "bin/tsc"), ...words], { stdio: "inherit" });
}

/** Returns the files written. Checking the SDK is for asc. */
function writeDeclarations(): string[] {
  const config = join(FOLDER, "tsconfig.json");
  const emitting = { noEmit: false, noCheck: true, declaration: true, emitDeclarationOnly: true };
  const project = {
    extends: join(SDK_FOLDER, "tsconfig.json"),
    compilerOptions: { ...emitting, rootDir: SDK_FOLDER, outDir: FOLDER },
    include: [join(SDK_FOLDER, "index.ts"), join(SDK_FOLDER, "exports.ts")],
  };
  writeFileSync(config, JSON.stringify(project));
  tsc("-p", config);
  rmSync(config);
  const names = readdirSync(FOLDER, { recursive: true, encoding: "utf8" });
  const files = names
    .filter((name) => name.endsWith(".d.ts") && name !== "assembly.d.ts")
    .map((name) => join(FOLDER, name));
  for (const file of files) {
    writeFileSync(file, readFileSync(file, "utf8").replaceAll('from "json-as"', 'from "#host/guest-types/json-as.js"'));
  }
  return files;
}

/** TypeScript would demand every field in `spawn({ module, listen })`. */
function allowLiterals(files: readonly string[]): void {
  const texts = files.map((file) => readFileSync(file, "utf8"));
  const records = texts
    .flatMap((text) => [...text.matchAll(CLASS)])
    .filter(([, name, members]) => name.endsWith("Options") || !/^ +[^ /*].*\(/m.test(members))
    .map(([, name]) => name);
  const parameter = new RegExp(String.raw`(?<=[(,] ?\w+\??: )(${records.join("|")})\b`, "g");
  for (const [index, text] of texts.entries()) {
    const changed = text.replace(parameter, "Literal<$1>");
    if (changed !== text) writeFileSync(files[index], changed + LITERAL);
  }
}

rmSync(FOLDER, { recursive: true, force: true });
mkdirSync(FOLDER);
writeLibrary();
allowLiterals(writeDeclarations());
writeJsonAs();

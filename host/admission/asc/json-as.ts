import type { ClassDeclaration, Program } from "assemblyscript/dist/assemblyscript.js";
import JsonAs, { JSONTransform } from "json-as/transform/lib/index.js";
import { SimpleParser } from "json-as/transform/lib/util.js";
import { printable, shorten } from "../../protocol/text.js";
import { report } from "./syntax.js";

const STRING_WRITERS = ["serializeString_SWAR", "serializeString_SIMD"];

/** Defines the constants that json-as's library needs, and mends it. */
export function prepareJsonAs(program: Program): void {
  new JsonAs().afterInitialize(program);
  // Its fast writers break an astral character that straddles two of their blocks.
  const files = [...program.filesByName.values()].filter(({ name }) => name.includes("/json-as/assembly/"));
  const sound = files.map((file) => file.getMember("serializeString_NAIVE")).find(Boolean);
  for (const { members } of files) {
    for (const name of STRING_WRITERS) if (sound && members?.has(name)) members.set(name, sound);
  }
}

/**
 * Has json-as generate its own code for `classes`. Its transform is not run whole, since that picks
 * sources by their names: it passes over `security.ts` and `memory.ts`, and takes the exports away
 * from `assembly/index.ts`.
 */
export function generateWithJsonAs(program: Program, classes: readonly ClassDeclaration[]): void {
  const { parser } = program;
  // Then nothing could call that code, and the imports that come with it would crash asc.
  if (!parser.sources.some(({ internalPath }) => internalPath.endsWith("/json-as/assembly/index"))) return;
  const generator = Object.assign(new JSONTransform(), { program, parser, baseCWD: process.cwd() });
  for (const [source, own] of groupBySource(classes)) {
    generator.imports = [];
    try {
      generator.visit(source);
    } catch (error) {
      const { message, stack = "" } = error as Error;
      report(parser, own[0].name.range, `json-as: ${printable(shorten(message || stack.split("\n")[0], 300))}`);
      return;
    }
    source.statements.unshift(
      ...generator.simdStatements.splice(0).map((each) => SimpleParser.parseTopLevelStatement(each)),
    );
    generator.addImports(source);
  }
}

function groupBySource(classes: readonly ClassDeclaration[]) {
  const sources = new Set(classes.map(({ range }) => range.source));
  return [...sources].map((source) => [source, classes.filter(({ range }) => range.source === source)] as const);
}

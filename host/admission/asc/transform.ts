import {
  FunctionDeclaration,
  NamespaceDeclaration,
  Node,
  type Parser,
  type Program,
  type Source,
} from "assemblyscript/dist/assemblyscript.js";
import { BROKER_INTERFACE, ENVIRONMENT_INTERFACE } from "../../protocol/world.js";
import { findCommands } from "./commands.js";
import { prepareJsonAs } from "./json-as.js";
import { Models } from "./models.js";
import { writeSection } from "./section.js";

const BINDINGS = "~lib/bindings/dom";
const COLLECTOR = "~lib/rt/itcms";
const REBOUND = ["Date", "console", "performance", "crypto"];
const SDK_IMPORTS = "guest-sdk/abi/imports";
const INTERFACES: Readonly<Record<string, string>> = { broker: BROKER_INTERFACE, environment: ENVIRONMENT_INTERFACE };

/** The asc transform that `guest-sdk/asconfig.json` names. It ties a guest to the WIT, and makes its models. */
export default class RingfenceTransform {
  /** Set by asc. */
  declare readonly program: Program;
  private readonly models = new Models();
  private section: string | null = null;

  afterParse(parser: Parser): void {
    this.models.declare(this.program);
    rebindLibrary(parser);
    rebindCollector(parser);
    for (const source of parser.sources) nameImports(source);
    // A guest that does not import the SDK still gets it, later, through the library.
    const parseFile = parser.parseFile.bind(parser);
    parser.parseFile = (text, path, isEntry) => {
      parseFile(text, path, isEntry);
      nameImports(parser.sources[parser.sources.length - 1]);
    };
  }

  afterInitialize(program: Program): void {
    prepareJsonAs(program);
    this.models.define(program);
    this.section = writeSection(program, this.models, findCommands(program));
  }

  afterCompile(module: { addCustomSection(name: string, content: Uint8Array): void }): void {
    if (this.section !== null) module.addCustomSection("ringfence:models", Buffer.from(this.section));
  }
}

/**
 * AssemblyScript's library reaches the clock, the console and random bytes through JavaScript
 * imports, which a component cannot have. This points it at the SDK instead.
 */
function rebindLibrary(parser: Parser): void {
  const bindings = parser.sources.find((source) => source.internalPath === BINDINGS) as Source;
  const rebinding = `export { ${REBOUND.join(", ")} } from "ringfence/guest-sdk/abi/standard";`;
  bindings.statements = bindings.statements
    .filter((each) => !(each instanceof NamespaceDeclaration && REBOUND.includes(each.name.text)))
    .concat(parse(parser, rebinding, "~lib/bindings/ringfence.ts"));
}

/** A file's imports hide the globals of the same names. A build with another runtime has no such file. */
function rebindCollector(parser: Parser): void {
  const rebinding = `import { takeBlock as __alloc, returnBlock as __free } from "ringfence/guest-sdk/abi/blocks";`;
  const collector = parser.sources.find((source) => source.internalPath === COLLECTOR);
  collector?.statements.unshift(...parse(parser, rebinding, "~lib/rt/ringfence.ts"));
}

function parse(parser: Parser, text: string, path: string): Source["statements"] {
  parser.parseFile(text, path, false);
  return (parser.sources.pop() as Source).statements;
}

/** Adds `@external` to each import. Written out, it would be a syntax error to TypeScript's tools. */
function nameImports(source: Source): void {
  if (!source.internalPath.endsWith(SDK_IMPORTS)) return;
  for (const namespace of source.statements) {
    if (!(namespace instanceof NamespaceDeclaration)) continue;
    for (const member of namespace.members) {
      if (!(member instanceof FunctionDeclaration)) continue;
      const { range, text } = member.name;
      const names = [INTERFACES[namespace.name.text], text.replace(/[A-Z]/g, (capital) => `-${capital.toLowerCase()}`)];
      const literals = names.map((name) => Node.createStringLiteralExpression(name, range));
      member.decorators = [Node.createDecorator(Node.createIdentifierExpression("external", range), literals, range)];
    }
  }
}

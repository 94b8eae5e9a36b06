import { type Element, type Program, Type, type TypeNode } from "assemblyscript/dist/assemblyscript.js";
import type { Command } from "./commands.js";
import { ReportMode, SourceKind } from "./enums.js";
import type { Models } from "./models.js";
import { type Schema, Schemas } from "./schemas.js";
import { leadingDocComment, report, sdkElement } from "./syntax.js";

const VERSION = 1;
const STATUS_TAG = /(?:^|\s)@status +([2-5]\d\d)\b[ \t]*(.*)/g;

/** The text of the `ringfence:models` section, as docs/models.md lays it out. Null if no command is typed. */
export function writeSection(program: Program, models: Models, commands: readonly Command[]): string | null {
  if (commands.every(({ types }) => types === null)) return null;
  const schemas = new Schemas(program, models);
  const described = commands.map(({ name, comment, types, scope }) => {
    const statuses = [...comment.matchAll(STATUS_TAG)].map(([, status, meaning]) => [status, meaning]);
    const command = {
      description: comment.replace(STATUS_TAG, "").trim() || undefined,
      input: types ? bodyOf(types[0], "input", scope, schemas) : undefined,
      output: types ? bodyOf(types[1], "output", scope, schemas) : undefined,
      statuses: statuses.length > 0 ? Object.fromEntries(statuses) : undefined,
    };
    return [name, command];
  });
  const entry = program.sources.find(
    (source) => source.sourceKind === SourceKind.UserEntry && source.internalPath[0] !== "~",
  );
  return JSON.stringify({
    version: VERSION,
    description: (entry && leadingDocComment(entry)) || undefined,
    commands: Object.fromEntries(described),
    models: Object.fromEntries(schemas.definitions),
  });
}

/** Undefined for a body that is left undeclared. */
function bodyOf(
  node: TypeNode,
  side: "input" | "output",
  scope: Element,
  schemas: Schemas,
): Schema | string | undefined {
  const { program } = scope;
  const type = program.resolver.resolveType(node, null, scope, null, ReportMode.Swallow);
  if (type === null) {
    report(program, node.range, `cannot find the type ${node.range}; import it, and use no type parameter here`);
    return undefined;
  }
  if (type === Type.void) {
    if (side === "input") report(program, node.range, "for a command without an input, write on<Message, Out>");
    return "none";
  }
  const instance = type.getClass();
  const undeclared =
    side === "input" ? sdkElement(program, "message", "Message") : sdkElement(program, "reply", "Reply");
  if (instance?.prototype === undeclared) return undefined;
  if (instance === program.stringInstance) return "text";
  return instance?.prototype === program.uint8ArrayPrototype ? "bytes" : schemas.of(type, node.range);
}

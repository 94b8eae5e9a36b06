// Walking, making and annotating asc's syntax trees.

import {
  type ClassDeclaration,
  type DecoratorNode,
  type DiagnosticEmitter,
  type Element,
  IdentifierExpression,
  NamedTypeNode,
  Node,
  Parser,
  type Program,
  type Range,
  type Source,
  type Statement,
} from "assemblyscript/dist/assemblyscript.js";
import { DiagnosticCode } from "./enums.js";

const HOLE = /^\$(\d+)$/;

export function* childrenOf(node: Node): Generator<Node> {
  for (const value of Object.values(node)) {
    if (value instanceof Node) yield value;
    else if (Array.isArray(value)) yield* value.filter((item) => item instanceof Node);
  }
}

/**
 * Parses generated code. `$0`, `$1` and so on stand for `parts`, the author's own types and expressions,
 * which keep their places in errors and aborts. All else is placed at `range`.
 */
export function generate(text: string, range: Range, parts: readonly Node[] = []): Statement[] {
  const parser = new Parser();
  parser.parseFile(text, "generated.ts", false);
  if (parser.diagnostics.length > 0) throw new Error(`generated code does not parse: ${parser.diagnostics[0].message}`);
  const place = (value: unknown): unknown => {
    if (Array.isArray(value)) return value.map(place);
    if (!(value instanceof Node)) return value;
    const name = value instanceof NamedTypeNode ? value.name.identifier : value;
    const hole = name instanceof IdentifierExpression && HOLE.exec(name.text);
    if (hole) return parts[Number(hole[1])];
    const placed = Object.entries(value).map(([key, inner]) => [key, key === "range" ? range : place(inner)]);
    return Object.assign(value, Object.fromEntries(placed));
  };
  return place(parser.sources[0].statements) as Statement[];
}

export function generateMembers(text: string, range: Range, parts?: readonly Node[]): ClassDeclaration["members"] {
  return (generate(`class Generated { ${text} }`, range, parts)[0] as ClassDeclaration).members;
}

export function decoratorOf(
  node: { decorators: DecoratorNode[] | null },
  ...names: string[]
): DecoratorNode | undefined {
  return node.decorators?.find(({ name }) => name instanceof IdentifierExpression && names.includes(name.text));
}

export function report(compiler: DiagnosticEmitter, range: Range, message: string): void {
  compiler.error(DiagnosticCode.User_defined_0, range, message);
}

export function isSdkFile(source: Source, file: string): boolean {
  return `/${source.internalPath}`.endsWith(`/guest-sdk/${file}`);
}

/** What the SDK's `file` calls `name`; undefined in a program without the SDK. */
export function sdkElement(program: Program, file: string, name: string): Element | undefined {
  const source = program.sources.find((each) => isSdkFile(each, file));
  return (source && program.filesByName.get(source.internalPath)?.getMember(name)) ?? undefined;
}

/** The text of the doc comment that ends just before `position`, less its stars. */
export function docCommentBefore({ text }: Source, position: number): string {
  let end = position;
  while (end > 0 && /\s/.test(text[end - 1])) end--;
  if (end < 5 || !text.startsWith("*/", end - 2)) return "";
  const after = text.lastIndexOf("*/", end - 4) + 1;
  const before = text.slice(after, end - 2);
  // A path such as "/a/**" looks like an opening, in the comment or in the code before it.
  const opening = /^[ \t]*\/\*/m.exec(before) ?? /[\s{;,(]\/\*/.exec(before);
  const comment = opening ? before.slice(opening.index + opening[0].length) : "";
  return comment.startsWith("*") ? withoutStars(comment.slice(1)) : "";
}

/** The doc comment with which a file begins, unless it belongs to a declaration or a command. */
export function leadingDocComment({ text }: Source): string {
  const end = text.indexOf("*/");
  const start = text.length - text.trimStart().length;
  if (!text.startsWith("/**", start) || end < start + 3) return "";
  const standsAlone = /^(?:[ \t\r]*\n[ \t\r]*\n|\s*(?:import\b|export\s*\*))/.test(text.slice(end + 2));
  return standsAlone ? withoutStars(text.slice(start + 3, end)) : "";
}

function withoutStars(comment: string): string {
  const lines = comment.split(/\r?\n/).map((line) => line.replace(/^\s*\* ?/, "").trimEnd());
  return lines.join("\n").trim();
}

import {
  CallExpression,
  type Element,
  type Expression,
  type ExpressionStatement,
  FunctionExpression,
  FunctionPrototype,
  Global,
  IdentifierExpression,
  NamespaceDeclaration,
  Node,
  type Program,
  PropertyAccessExpression,
  type TypeNode,
} from "assemblyscript/dist/assemblyscript.js";
import { CommonFlags } from "./enums.js";
import { literalOf } from "./literals.js";
import { childrenOf, docCommentBefore, generate, report, sdkElement } from "./syntax.js";

const UNTYPED = "__sdk_onUntyped";

/** One call of the SDK's `on`. */
export interface Command {
  readonly name: string;
  readonly comment: string;
  /** Null for the untyped form. */
  readonly types: readonly [input: TypeNode, output: TypeNode] | null;
  /** Where the types' names are looked up. */
  readonly scope: Element;
}

/** Finds the calls of `on`, by whatever name it was imported, and makes each untyped one a call of `onUntyped`. */
export function findCommands(program: Program): Command[] {
  const on = sdkElement(program, "handlers", "on");
  if (on === undefined) return [];
  program.elementsByName.set(UNTYPED, sdkElement(program, "handlers", "onUntyped") as never);
  const commands: Command[] = [];
  const visit = (node: Node, scope: Element): void => {
    if (node instanceof CallExpression && lookUp(node.expression, scope) === on)
      commands.push(...readCall(node, scope));
    const inner = (node instanceof NamespaceDeclaration && scope.getMember(node.name.text)) || scope;
    for (const child of childrenOf(node)) visit(child, inner);
  };
  for (const file of program.filesByName.values()) {
    const members = [...(file.members?.values() ?? [])];
    if (members.some((member) => member === on || member.getMember("on") === on)) visit(file.source, file);
  }
  return commands;
}

function lookUp(expression: Expression, scope: Element): Element | null {
  if (expression instanceof IdentifierExpression) return scope.lookup(expression.text);
  if (!(expression instanceof PropertyAccessExpression)) return null;
  return lookUp(expression.expression, scope)?.getMember(expression.property.text) ?? null;
}

function readCall(call: CallExpression, scope: Element): Command[] {
  const { range, args, typeArguments } = call;
  if (args.length !== 2) return [];
  const name = textOf(args[0], scope);
  const comment = docCommentBefore(range.source, range.start);
  if (!typeArguments?.length) {
    call.expression = Node.createIdentifierExpression(UNTYPED, call.expression.range);
    return name === null ? [] : [{ name, comment, types: null, scope }];
  }
  args[1] = withBothParameters(args[1], scope);
  if (typeArguments.length !== 2) {
    report(scope.program, call.typeArgumentsRange, "name both the input and the output, as in on<Order, void>");
  } else if (name === null) {
    report(scope.program, args[0].range, "the build records a typed command's name; write it as a string or a const");
  } else {
    return [{ name, comment, types: [typeArguments[0], typeArguments[1]], scope }];
  }
  return [];
}

function constantOf(expression: Expression, scope: Element): Expression | null {
  const element = lookUp(expression, scope);
  return element instanceof Global && element.is(CommonFlags.Const) ? element.initializerNode : null;
}

function textOf(expression: Expression, scope: Element): string | null {
  const value = literalOf(constantOf(expression, scope) ?? expression);
  return typeof value === "string" ? value : null;
}

/** asc lets a function that is written in place leave out parameters, but not one that is given by name. */
function withBothParameters(handler: Expression, scope: Element): Expression {
  const [element, constant] = [lookUp(handler, scope), constantOf(handler, scope)];
  const signature =
    element instanceof FunctionPrototype
      ? element.functionTypeNode
      : constant instanceof FunctionExpression && constant.declaration.signature;
  if (!signature || signature.parameters.length >= 2) return handler;
  const text = `(__input) => $0(${signature.parameters.length === 1 ? "__input" : ""});`;
  return (generate(text, handler.range, [handler])[0] as ExpressionStatement).expression;
}

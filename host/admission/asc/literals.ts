import {
  ArrayLiteralExpression,
  type Expression,
  FalseExpression,
  FloatLiteralExpression,
  IntegerLiteralExpression,
  NullExpression,
  StringLiteralExpression,
  TemplateLiteralExpression,
  TrueExpression,
  UnaryPrefixExpression,
} from "assemblyscript/dist/assemblyscript.js";
import { Token } from "./enums.js";

export type Literal = string | number | boolean | null | Literal[];

/** The value of an expression that is written out; undefined if it is computed, or JSON would round it. */
export function literalOf(expression: Expression): Literal | undefined {
  if (expression instanceof StringLiteralExpression || expression instanceof FloatLiteralExpression) {
    return expression.value;
  }
  if (expression instanceof IntegerLiteralExpression) {
    const value = Number(expression.range.toString().replaceAll("_", ""));
    return Number.isSafeInteger(value) ? value : undefined;
  }
  if (expression instanceof TemplateLiteralExpression) {
    return expression.tag === null && expression.parts.length === 1 ? expression.parts[0] : undefined;
  }
  if (expression instanceof UnaryPrefixExpression && expression.operator === Token.Minus) {
    const value = literalOf(expression.operand);
    return typeof value === "number" ? -value : undefined;
  }
  if (expression instanceof ArrayLiteralExpression) {
    const items = expression.elementExpressions.map(literalOf);
    return items.includes(undefined) ? undefined : (items as Literal[]);
  }
  if (expression instanceof NullExpression) return null;
  return expression instanceof TrueExpression ? true : expression instanceof FalseExpression ? false : undefined;
}

import {
  type ClassDeclaration,
  type Element,
  Enum,
  type EnumDeclaration,
  FieldDeclaration,
  NamedTypeNode,
  TypeDefinition,
  type TypeNode,
} from "assemblyscript/dist/assemblyscript.js";
import { CommonFlags, ReportMode } from "./enums.js";
import { literalOf } from "./literals.js";
import { decoratorOf } from "./syntax.js";

const JSON_AS_DECORATORS = ["omitnull", "omitif", "lazy", "serializer", "deserializer"];
const CONTAINERS = ["Array", "Map", "Box"];
const MAX_TYPE_DEPTH = 32;

/** One member of a model's JSON. */
export interface Field {
  readonly key: string;
  readonly declaration: FieldDeclaration;
  readonly type: TypeNode;
  /** The class that declares it, which may be a base of the model. */
  readonly owner: ClassDeclaration;
}

export function instanceFields(model: ClassDeclaration): FieldDeclaration[] {
  const fields = model.members.filter((member) => member instanceof FieldDeclaration);
  return fields.filter((field) => field.type !== null && !field.is(CommonFlags.Static));
}

/** Whether a field stays out of the JSON. */
export function isHidden(field: FieldDeclaration): boolean {
  return field.isAny(CommonFlags.Private | CommonFlags.Protected) || decoratorOf(field, "omit") !== undefined;
}

export function ownFields(owner: ClassDeclaration): Field[] {
  return instanceFields(owner)
    .filter((declaration) => !isHidden(declaration))
    .map((declaration) => {
      const alias = decoratorOf(declaration, "alias")?.args?.[0];
      const key = String((alias && literalOf(alias)) ?? declaration.name.text);
      return { key, declaration, type: declaration.type as TypeNode, owner };
    });
}

/** The feature of json-as, if any, that makes a class json-as's to read and write, and so no model. */
export function foreignFeature(model: ClassDeclaration): string | undefined {
  if (decoratorOf(model, "json", "serializable")?.args?.length) return "options on @json";
  const decorator = model.members.map((member) => decoratorOf(member, ...JSON_AS_DECORATORS)).find(Boolean);
  if (decorator) return decorator.name.range.toString();
  const isLazy = instanceFields(model).some(({ type }) => /^(JSON\.)?Lazy</.test(`${type?.range}`));
  return isLazy ? "JSON.Lazy" : undefined;
}

/** What a type names, once any aliases, lists, maps and boxes around it are taken off. */
export function innermostElement(type: TypeNode, scope: Element, depth = 0): Element | null {
  if (!(type instanceof NamedTypeNode) || depth > MAX_TYPE_DEPTH) return null;
  const element = scope.program.resolver.resolveTypeName(type.name, null, scope, ReportMode.Swallow);
  if (element instanceof TypeDefinition) return innermostElement(element.typeNode, element.parent, depth + 1);
  const isContainer = element && CONTAINERS.includes(element.name) && element.internalName.startsWith("~lib/");
  const inner = isContainer && type.typeArguments?.at(-1);
  return inner ? innermostElement(inner, scope, depth + 1) : element;
}

/** The members of the enum that a field holds. Null for any other field, and if a member's value is computed. */
export function choicesOf({ type }: Field, scope: Element): Map<string, number> | null {
  const element = innermostElement(type, scope);
  if (!(element instanceof Enum)) return null;
  const choices = new Map<string, number>();
  let next = 0;
  for (const { name, initializer } of (element.declaration as EnumDeclaration).values) {
    const value = initializer ? literalOf(initializer) : next;
    if (typeof value !== "number") return null;
    choices.set(name.text, value);
    next = value + 1;
  }
  return choices.size > 0 ? choices : null;
}

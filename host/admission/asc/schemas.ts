import {
  type Class,
  type DeclarationStatement,
  type Program,
  PropertyAccessExpression,
  type Range,
  type Type,
} from "assemblyscript/dist/assemblyscript.js";
import { ReportMode } from "./enums.js";
import { choicesOf, type Field, foreignFeature } from "./fields.js";
import { literalOf } from "./literals.js";
import type { Models } from "./models.js";
import { docCommentBefore, isSdkFile, report } from "./syntax.js";

const MAX_MODELS = 512;
const MAX_NAME_LENGTH = 100;

export type Schema = Record<string, unknown>;

type Choices = Map<string, number> | null;

/** Turns resolved types into JSON Schema. A type that a typed command cannot check is a compile error. */
export class Schemas {
  /** The models that were met, by name. */
  readonly definitions = new Map<string, Schema>();
  private readonly names = new Map<Class, string>();

  constructor(
    private readonly program: Program,
    private readonly models: Models,
  ) {}

  of(type: Type, range: Range, choices: Choices = null): Schema {
    const schema = this.ofNonNull(type.nonNullableType, range, choices);
    const isAnything = Object.keys(schema).length === 0;
    return type.isNullableReference && !isAnything ? { anyOf: [schema, { type: "null" }] } : schema;
  }

  private ofNonNull(type: Type, range: Range, choices: Choices): Schema {
    if (type.isBooleanValue) return { type: "boolean" };
    if (type.isIntegerValue) return choices ? enumSchema(choices) : integerSchema(type);
    if (type.isFloatValue) return { type: "number", format: type.size === 32 ? "float" : "double" };
    const instance = type.getClass();
    if (instance === null) return this.unsupported(type, range, "use a number, a string, a list, a map or a model");
    const { prototype } = instance;
    const [first, second] = instance.typeArguments ?? [];
    if (this.models.has(prototype)) return this.reference(instance, range);
    if (isSdkFile(prototype.declaration.range.source, "models/value")) return {};
    switch (prototype.internalName.replace(/^.*\/json-as\/.*\//, "")) {
      case "~lib/string/String":
        return { type: "string" };
      case "~lib/date/Date":
        return { type: "string", format: "date-time" };
      case "~lib/array/Array":
        return { type: "array", items: this.of(first, range, choices) };
      case "~lib/map/Map":
        if (first !== this.program.stringInstance.type) return this.unsupported(type, range, "give it string keys");
        return { type: "object", additionalProperties: this.of(second, range, choices) };
      case "JSON.Box":
        return this.of(first, range, choices);
      case "JSON.Raw":
        return {};
      case "JSON.Value":
      case "JSON.Obj":
      case "JSON.Arr":
        return this.unsupported(type, range, "use JsonValue");
      default:
        return this.unsupported(
          type,
          range,
          prototype.isDeclaredInLibrary ? "use a list, a map or a model" : "write @json before its class",
        );
    }
  }

  private unsupported(type: Type, range: Range, fix: string): Schema {
    report(
      this.program,
      range,
      `a typed command cannot take or return ${type.getClass()?.prototype.name ?? type}; ${fix}`,
    );
    return {};
  }

  private reference(instance: Class, range: Range): Schema {
    let name = this.names.get(instance);
    if (name === undefined) {
      const feature = this.models.lineageOf(instance.prototype).map(foreignFeature).find(Boolean);
      if (feature)
        return this.unsupported(instance.type, range, `it cannot check a class with ${feature}, so remove that`);
      if (this.names.size === MAX_MODELS) return this.unsupported(instance.type, range, `keep to ${MAX_MODELS} models`);
      const wanted = nameOf(instance.type).slice(0, MAX_NAME_LENGTH);
      name = wanted;
      for (let count = 2; this.definitions.has(name); count++) name = `${wanted}${count}`;
      this.names.set(instance, name);
      this.definitions.set(name, {});
      this.definitions.set(name, this.define(instance));
    }
    return { $ref: `#/models/${name}` };
  }

  private define(instance: Class): Schema {
    const fields = this.models.fieldsOf(instance.prototype).map((field) => this.property(field, instance));
    return {
      type: "object",
      description: commentOn(instance.prototype.declaration) || undefined,
      properties: Object.fromEntries(fields.map(({ key, schema }) => [key, schema])),
      required: fields.filter(({ isRequired }) => isRequired).map(({ key }) => key),
    };
  }

  private property(field: Field, model: Class): { key: string; schema: Schema; isRequired: boolean } {
    let owner = model;
    while (owner.prototype.declaration !== field.owner) owner = owner.base as Class;
    const { parent: scope } = owner.prototype;
    const { key, declaration } = field;
    const { initializer } = declaration;
    const type = this.program.resolver.resolveType(
      field.type,
      null,
      scope,
      owner.contextualTypeArguments,
      ReportMode.Swallow,
    );
    if (type === null) return { key, schema: {}, isRequired: false };
    const choices = choicesOf(field, scope);
    const isRequired = initializer === null && !type.isNullableReference;
    const chosen =
      initializer instanceof PropertyAccessExpression ? choices?.get(initializer.property.text) : undefined;
    const fallback = initializer === null ? (isRequired ? undefined : null) : (chosen ?? literalOf(initializer));
    const schema = this.of(type, field.type.range, choices);
    return {
      key,
      isRequired,
      schema: { ...schema, description: commentOn(declaration) || undefined, default: fallback },
    };
  }
}

function integerSchema({ size, isSignedIntegerValue: isSigned }: Type): Schema {
  if (isSigned && size >= 32) return { type: "integer", format: `int${size}` };
  if (size === 64) return { type: "integer", format: "uint64", minimum: 0 };
  const minimum = isSigned ? -(2 ** (size - 1)) : 0;
  return { type: "integer", minimum, maximum: minimum + 2 ** size - 1 };
}

function enumSchema(choices: Map<string, number>): Schema {
  const names = new Map([...choices].map(([name, value]) => [value, name]));
  return { type: "integer", enum: [...names.keys()], "x-enum-varnames": [...names.values()] };
}

/** `Page<User>` is `Page_User`. */
function nameOf(type: Type): string {
  const instance = type.getClass();
  if (instance === null) return type.toString().replace(/\W/g, "_");
  return [instance.prototype.name.replace(/\W/g, "_"), ...(instance.typeArguments ?? []).map(nameOf)].join("_");
}

/** A doc comment may stand before the decorators or after them. */
function commentOn({ range, decorators, name }: DeclarationStatement): string {
  const { source } = range;
  const first = Math.min(range.start, decorators?.[0]?.range.start ?? range.start);
  const between = source.text.lastIndexOf("*/", name.range.start) + 2;
  const afterDecorators = between > (decorators?.at(-1)?.range.end ?? name.range.start);
  return docCommentBefore(source, afterDecorators ? between : first);
}

import {
  ClassDeclaration,
  ClassPrototype,
  FieldDeclaration,
  MethodDeclaration,
  NamespaceDeclaration,
  type Parser,
  type Program,
  type Statement,
} from "assemblyscript/dist/assemblyscript.js";
import { CommonFlags } from "./enums.js";
import {
  choicesOf,
  type Field,
  foreignFeature,
  innermostElement,
  instanceFields,
  isHidden,
  ownFields,
} from "./fields.js";
import { generateWithJsonAs } from "./json-as.js";
import { literalOf } from "./literals.js";
import { ModelCode, SDK_NAMES } from "./model-code.js";
import { decoratorOf, generateMembers, isSdkFile, report, sdkElement } from "./syntax.js";

/** A program's `@json` classes. */
export class Models {
  private classes: readonly ClassDeclaration[] = [];
  private readonly code = new Map<ClassDeclaration, ModelCode>();

  /** Adds members, which has to be done before asc lists them. */
  declare(program: Program): void {
    const { parser } = program;
    this.classes = parser.sources.flatMap(({ statements }) => jsonClassesIn(statements));
    if (this.classes.length === 0) return;
    const hasSdk = parser.sources.some((source) => isSdkFile(source, "models/codec"));
    const foreign = new Set(this.classes.filter((model) => !hasSdk || foreignFeature(model) !== undefined));
    for (const model of this.classes) checkMembers(parser, model);
    // json-as's code for one class builds on its code for the others.
    if (foreign.size > 0) generateWithJsonAs(program, this.classes);
    for (const [index, model] of this.classes.entries()) {
      if (foreign.has(model)) model.members.push(...generateMembers("__ringfenceForeign(): void {}", model.name.range));
      else this.code.set(model, new ModelCode(model, `__ringfenceKeys${index}`, foreign.size === 0));
    }
  }

  /** Gives those members their bodies, now that base classes and enums can be looked up. */
  define(program: Program): void {
    if (this.code.size === 0) return;
    for (const [file, names] of Object.entries(SDK_NAMES)) {
      for (const name of names) program.elementsByName.set(`__sdk_${name}`, sdkElement(program, file, name) as never);
    }
    for (const [model, code] of this.code) {
      const prototype = program.getElementByDeclaration(model);
      if (!(prototype instanceof ClassPrototype)) continue;
      const fields = this.fieldsOf(prototype);
      this.check(prototype, fields);
      const hasBase = this.code.has(prototype.basePrototype?.declaration as ClassDeclaration);
      code.define(fields, hasBase, (field) => choicesOf(field, prototype.parent));
    }
  }

  has({ declaration }: ClassPrototype): boolean {
    return this.classes.includes(declaration as ClassDeclaration);
  }

  /** The class itself, then its bases, for as long as they are `@json`. */
  lineageOf(prototype: ClassPrototype): ClassDeclaration[] {
    const lineage = new Set<ClassPrototype>();
    for (let next: ClassPrototype | null = prototype; next && this.has(next) && !lineage.has(next); ) {
      lineage.add(next);
      next = next.basePrototype;
    }
    return [...lineage].map(({ declaration }) => declaration as ClassDeclaration);
  }

  /** A field that is declared again keeps its place, and takes the new default. */
  fieldsOf(prototype: ClassPrototype): Field[] {
    const fields = this.lineageOf(prototype).reverse().flatMap(ownFields);
    return [...new Map(fields.map((field) => [field.declaration.name.text, field])).values()];
  }

  private check(prototype: ClassPrototype, fields: readonly Field[]): void {
    const { program, basePrototype: base, extendsNode } = prototype;
    if (extendsNode && base && !this.has(base)) {
      report(
        program,
        extendsNode.range,
        `${prototype.name} is a model, so its base must be; write @json before ${base.name}`,
      );
    }
    // The base's code reads and writes the field, so a secret would get out.
    for (const { name } of instanceFields(prototype.declaration as ClassDeclaration).filter(isHidden)) {
      const shown = fields.find(({ declaration }) => declaration.name.text === name.text);
      if (!shown) continue;
      report(
        program,
        name.range,
        `${shown.owner.name.text} has ${name.text} in its JSON, so a subclass cannot omit it; move the field down`,
      );
    }
    const keys = new Set<string>();
    for (const { key, declaration, type, owner } of fields) {
      if (keys.has(key)) report(program, declaration.name.range, `two fields have the key "${key}"; rename one`);
      keys.add(key);
      const alias = decoratorOf(declaration, "alias");
      if (alias && (alias.args?.length !== 1 || literalOf(alias.args[0]) === undefined)) {
        report(program, alias.range, 'the build records the key; write it out, as in @alias("user_name")');
      }
      if (decoratorOf(declaration, "optional") && declaration.initializer === null && !type.isNullable) {
        report(program, declaration.name.range, "an optional field needs a default; write one after =");
      }
      const inner = owner === prototype.declaration && innermostElement(type, prototype.parent);
      const isParameter = owner.typeParameters?.some(({ name }) => inner && name.text === inner.name);
      if (inner instanceof ClassPrototype && !inner.isDeclaredInLibrary && !this.has(inner) && !isParameter) {
        if (isSdkFile(inner.declaration.range.source, "models/value")) continue;
        report(program, type.range, `${inner.name} is not a model; write @json before it, or @omit before this field`);
      }
    }
  }
}

function jsonClassesIn(statements: readonly Statement[]): ClassDeclaration[] {
  return statements.flatMap((statement) => {
    if (statement instanceof NamespaceDeclaration) return jsonClassesIn(statement.members);
    return statement instanceof ClassDeclaration && decoratorOf(statement, "json", "serializable") ? [statement] : [];
  });
}

/** A hook of another shape would never run, or what it returned would be dropped. */
function checkMembers(parser: Parser, model: ClassDeclaration): void {
  for (const member of model.members.filter(({ name }) => name.text === "afterCreated")) {
    const signature = member instanceof MethodDeclaration && !member.is(CommonFlags.Static) && member.signature;
    if (signature && signature.parameters.length === 0 && `${signature.returnType.range}` === "void") continue;
    if (member instanceof FieldDeclaration)
      report(parser, member.name.range, "afterCreated names the hook; rename this field");
    else report(parser, member.name.range, 'write afterCreated(): void, and refuse the data with refuse("why")');
  }
}

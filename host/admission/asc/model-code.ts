// The methods that the SDK's codec (guest-sdk/models) calls on a model. A field is known by its number:
// those of the base classes come first, and each class handles its own and passes the rest up.

import type {
  ClassDeclaration,
  FieldDeclaration,
  MethodDeclaration,
  Node,
  VariableStatement,
} from "assemblyscript/dist/assemblyscript.js";
import { type Field, instanceFields, isHidden } from "./fields.js";
import { generate, generateMembers } from "./syntax.js";

/** What the generated code calls, by file of the SDK. It knows each as `__sdk_` and its name. */
export const SDK_NAMES: Readonly<Record<string, readonly string[]>> = {
  "models/reader": ["Reader"],
  "models/writer": ["Writer"],
  "models/read": ["read", "setField"],
  "models/write": ["write"],
  "models/codec": ["serializeForJsonAs", "deserializeForJsonAs"],
};

const SIGNATURES = {
  keys: "__ringfenceKeys(__id: u32): StaticArray<string> | null",
  read: "__ringfenceRead(__reader: __sdk_Reader, __field: i32): void",
  write: "__ringfenceWrite(__writer: __sdk_Writer, __field: i32): void",
  /** Returns false for a field that is required. -1 stands for all the fields that JSON does not have. */
  fill: "__ringfenceDefault(__field: i32): bool",
};

/** With these, `JSON.parse` and `JSON.stringify` treat a model just as a command does. */
const JSON_AS_METHODS = `
  __SERIALIZE(pointer: usize): void { __sdk_serializeForJsonAs<this>(changetype<this>(pointer)); }
  __DESERIALIZE_SLOW<__T>(start: usize, end: usize, out: __T): usize {
    return __sdk_deserializeForJsonAs<nonnull<__T>>(start, end, changetype<nonnull<__T>>(out));
  }`;

/** The generated members of one class. They are declared once it is parsed, and defined once names resolve. */
export class ModelCode {
  private readonly methods: MethodDeclaration[];
  private readonly keys: VariableStatement;

  constructor(
    private readonly model: ClassDeclaration,
    private readonly keysName: string,
    servesJsonAs: boolean,
  ) {
    const { range } = model.name;
    this.methods = this.parse({ keys: "", read: "", write: "", fill: "" });
    model.members.push(...this.methods, ...(servesJsonAs ? generateMembers(JSON_AS_METHODS, range) : []));
    this.keys = this.parseKeys([]);
    range.source.statements.push(this.keys);
  }

  define(fields: readonly Field[], hasBase: boolean, choicesOf: (field: Field) => Map<string, number> | null): void {
    const parts: Node[] = [];
    const part = (node: Node | null): string => `$${parts.push(node as Node) - 1}`;
    const offset = (field: FieldDeclaration): string => `offsetof<this>(${JSON.stringify(field.name.text)})`;
    const set = (field: FieldDeclaration, value: string): string =>
      `__sdk_setField<${part(field.type)}>(changetype<usize>(this), ${offset(field)}, ${value});`;
    const cases = (code: (field: Field) => string): string => {
      const own = fields.map((field, index) => (field.owner === this.model ? `case ${index}: { ${code(field)} }` : ""));
      return `switch (__field) { ${own.join("\n")} }`;
    };
    const passUp = (call: string, otherwise = ""): string => `return ${hasBase ? `super.${call}` : otherwise};`;

    const read = cases((field) => {
      const choices = choicesOf(field);
      const code = set(field.declaration, `__sdk_read<${part(field.type)}>(__reader)`);
      if (choices === null) return `${code} return;`;
      return `__reader.choices = [${[...choices.values()]}]; ${code} __reader.choices = null; return;`;
    });
    const write = cases(({ declaration, type }) => {
      const value = `load<${part(type)}>(changetype<usize>(this) + ${offset(declaration)})`;
      return `__sdk_write<${part(type)}>(__writer, ${value}); return;`;
    });
    const fill = cases(({ declaration, type }) => {
      if (declaration.initializer === null) return `return isNullable<${part(type)}>();`;
      return `${set(declaration, part(declaration.initializer))} return true;`;
    });
    const hidden = instanceFields(this.model).filter((field) => isHidden(field) && field.initializer !== null);
    const fillHidden = hidden.map((field) => set(field, part(field.initializer))).join("\n");
    const bodies = {
      keys: `if (__id == idof<this>()) return ${this.keysName}; ${passUp("__ringfenceKeys(__id)", "null")}`,
      read: `${read} ${hasBase ? "super.__ringfenceRead(__reader, __field);" : ""}`,
      write: `${write} ${hasBase ? "super.__ringfenceWrite(__writer, __field);" : ""}`,
      fill: `${fill} if (__field < 0) { ${fillHidden} } ${passUp("__ringfenceDefault(__field)", "true")}`,
    };
    for (const [index, { body }] of this.parse(bodies, parts).entries()) this.methods[index].body = body;
    this.keys.declarations[0].initializer = this.parseKeys(fields).declarations[0].initializer;
  }

  private parse(bodies: typeof SIGNATURES, parts?: readonly Node[]): MethodDeclaration[] {
    const text = Object.entries(SIGNATURES).map(([name, head]) => `${head} { ${bodies[name as keyof typeof bodies]} }`);
    return generateMembers(text.join("\n"), this.model.name.range, parts) as MethodDeclaration[];
  }

  private parseKeys(fields: readonly Field[]): VariableStatement {
    const keys = JSON.stringify(fields.map(({ key }) => key)).replace(/[\u2028\u2029]/g, (mark) =>
      mark === "\u2028" ? "\\u2028" : "\\u2029",
    );
    const text = `@lazy const ${this.keysName}: StaticArray<string> = ${keys};`;
    return generate(text, this.model.name.range)[0] as VariableStatement;
  }
}

// Reads the types of a source's exported functions while asc compiles it. Wasm keeps only numbers.

import { type File, FunctionPrototype, type Program, type Type } from "assemblyscript/dist/assemblyscript.js";

/** A type, as far as it decides how a value crosses. `name` is its spelling, such as `Array<string>`. */
export type Shape = { readonly name: string; readonly nullable: boolean } & (
  | { readonly kind: "void" | "bool" | "string" | "buffer" | "other" }
  | { readonly kind: "number"; readonly bits: number; readonly sign: "signed" | "unsigned" | "float" }
  | { readonly kind: "array" | "view"; readonly id: number; readonly item: Shape }
);

export interface Signature {
  readonly parameters: readonly Shape[];
  /** How many of the parameters have no default. */
  readonly required: number;
  readonly result: Shape;
}

const USER_ENTRY = 1;
const SDK_FILES = "~lib/ringfence/";

/** An asc transform. */
export class SignatureReader {
  readonly signatures: Record<string, Signature> = {};
  private program: Program | undefined;

  afterInitialize(program: Program): void {
    this.program = program;
  }

  afterCompile(): void {
    const program = this.program as Program;
    const files = new Set<File>(
      [...program.filesByName.values()].filter(({ source }) => source.sourceKind === USER_ENTRY),
    );
    for (const file of files) {
      for (const star of file.exportsStar ?? []) if (!star.internalName.startsWith(SDK_FILES)) files.add(star);
      for (const [name, element] of file.exports ?? []) {
        const signature = element instanceof FunctionPrototype ? element.instances?.get("")?.signature : undefined;
        if (signature === undefined || Object.hasOwn(this.signatures, name)) continue;
        this.signatures[name] = {
          parameters: signature.parameterTypes.map((type) => shapeOf(type, program)),
          required: signature.requiredParameters,
          result: shapeOf(signature.returnType, program),
        };
      }
    }
  }
}

function shapeOf(type: Type, program: Program): Shape {
  const name = type
    .toString()
    .replace(/[^<>, ]*\//g, "")
    .replaceAll("String", "string");
  const common = { name, nullable: type.isNullableReference };
  const owner = type.getClass();
  if (name === "void" || name === "bool") return { ...common, kind: name };
  if (type.isNumericValue) {
    const sign = type.isFloatValue ? "float" : type.isSignedIntegerValue ? "signed" : "unsigned";
    return { ...common, kind: "number", bits: type.size, sign };
  }
  if (owner === program.stringInstance) return { ...common, kind: "string" };
  if (owner === program.arrayBufferInstance) return { ...common, kind: "buffer" };
  const isArray = owner?.prototype === program.arrayPrototype || owner?.prototype === program.staticArrayPrototype;
  if (!owner || (!isArray && owner.base !== program.arrayBufferViewInstance)) return { ...common, kind: "other" };
  return {
    ...common,
    kind: isArray ? "array" : "view",
    id: owner.id,
    item: shapeOf(owner.getArrayValueType(), program),
  };
}

import { readFileSync } from "node:fs";
import { resolve } from "node:path";
import { RingfenceError } from "../../protocol/errors.js";
import { quote } from "../../protocol/text.js";
import { decodeTextFile } from "../../protocol/text-file.js";

/** JSON5, or `@` and the name of a file of it. An error does not quote it, since it may hold a secret. */
export async function readJson(flag: string, typed: string): Promise<unknown> {
  const text = typed.startsWith("@") ? readText(flag, typed.slice(1)) : typed;
  try {
    return JSON.parse(text);
  } catch {
    const { default: JSON5 } = await import("json5");
    try {
      return JSON5.parse(text);
    } catch (error) {
      const what = (error as Error).message.replace(/^JSON5: /, "");
      throw new RingfenceError("invalid", `${flag}: expected JSON, or @ and a file's name (${what})`);
    }
  }
}

function readText(flag: string, file: string): string {
  try {
    return decodeTextFile(readFileSync(file));
  } catch (error) {
    const name = quote(resolve(file));
    const why =
      "errno" in (error as Error) ? `there is no readable file at ${name}` : `${name}: ${(error as Error).message}`;
    throw new RingfenceError("invalid", `${flag}: ${why}`);
  }
}

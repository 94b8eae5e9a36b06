// The little JSON that the SDK itself writes, without the weight of a schema.

const BASE64 = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";

export function quote(text: string): string {
  let quoted = '"';
  let plain = 0;
  for (let index = 0; index < text.length; index++) {
    const unit = text.charCodeAt(index);
    if (unit >= 32 && unit !== 34 && unit !== 92) continue;
    quoted += `${text.substring(plain, index)}\\u${unit.toString(16).padStart(4, "0")}`;
    plain = index + 1;
  }
  return `${quoted}${text.substring(plain)}"`;
}

export function base64(bytes: Uint8Array): string {
  const text = new Uint8Array(((bytes.length + 2) / 3) * 4).fill(61);
  for (let index = 0; index < bytes.length; index += 3) {
    const count = min(3, bytes.length - index);
    let group = 0;
    for (let byte = 0; byte < count; byte++) group |= (<i32>bytes[index + byte]) << (16 - 8 * byte);
    for (let digit = 0; digit <= count; digit++) {
      text[(index / 3) * 4 + digit] = BASE64.charCodeAt((group >> (18 - 6 * digit)) & 63);
    }
  }
  return String.UTF8.decode(text.buffer);
}

/** Builds a JSON object. A member that is null, empty or zero is left out, so the host's default holds. */
export class JsonObject {
  private readonly members: string[] = [];

  /** `json` must already be JSON. */
  raw(name: string, json: string | null): JsonObject {
    if (json !== null) this.members.push(`${quote(name)}:${json}`);
    return this;
  }

  string(name: string, value: string | null): JsonObject {
    return this.raw(name, value === null || value.length === 0 ? null : quote(value));
  }

  integer(name: string, value: i64): JsonObject {
    return this.raw(name, value === 0 ? null : value.toString());
  }

  strings(name: string, values: string[]): JsonObject {
    if (values.length === 0) return this;
    return this.raw(name, `[${values.map<string>((value: string): string => quote(value)).join(",")}]`);
  }

  toString(): string {
    return `{${this.members.join(",")}}`;
  }
}

import { Params } from "./params";
import { Scanner } from "./scanner";

/** A file in a multipart form. */
export class FormFile {
  /** The name of its field. */
  name: string = "";
  /** As the client gave it, less any folders. */
  fileName: string = "";
  contentType: string = "";
  /** For the SDK's own use. */
  _base64: string = "";

  bytes(): Uint8Array {
    const text = this._base64;
    let length = text.length;
    while (length > 0 && text.charCodeAt(length - 1) === 61) length--;
    const bytes = new Uint8Array(<i32>((<i64>length * 3) >> 2));
    for (let at = 0, count = 0, bits = 0, held = 0; at < length; at++) {
      bits = (bits << 6) | sextet(text.charCodeAt(at));
      held += 6;
      if (held < 8) continue;
      held -= 8;
      bytes[count++] = bits >> held;
    }
    return bytes;
  }

  text(): string {
    return String.UTF8.decode(this.bytes().buffer);
  }
}

function sextet(unit: i32): i32 {
  if (unit >= 65) return unit >= 97 ? unit - 71 : unit - 65;
  return unit >= 48 ? unit + 4 : unit === 43 ? 62 : 63;
}

/** A URL-encoded or multipart form: its text fields, and its files. */
export class Form extends Params {
  readonly files: FormFile[] = [];

  /** The first file under the field `name`, or null. */
  file(name: string): FormFile | null {
    for (let index = 0; index < this.files.length; index++) {
      if (this.files[index].name === name) return this.files[index];
    }
    return null;
  }
}

/** From the JSON that the host makes of a form. */
export function readForm(json: string): Form {
  const form = new Form();
  const scanner = new Scanner(json);
  for (scanner.enter(); scanner.next(); ) {
    const name = scanner.key();
    if (scanner.isAtList) for (scanner.enter(); scanner.next(); ) readField(scanner, name, form);
    else readField(scanner, name, form);
  }
  return form;
}

function readField(scanner: Scanner, name: string, form: Form): void {
  if (scanner.isAtString) {
    form.add(name, scanner.string());
    return;
  }
  const file = new FormFile();
  file.name = name;
  for (scanner.enter(); scanner.next(); ) {
    const key = scanner.key();
    if (key === "fileName") file.fileName = scanner.string();
    else if (key === "contentType") file.contentType = scanner.string();
    else if (key === "base64") file._base64 = scanner.string();
    else scanner.raw();
  }
  form.files.push(file);
}

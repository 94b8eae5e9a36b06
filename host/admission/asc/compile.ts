import { readFileSync } from "node:fs";
import { join } from "node:path";
import asc, { type APIOptions, type DiagnosticMessage } from "assemblyscript/asc";
import { printable, shorten } from "../../protocol/text.js";
import { SDK_FOLDER } from "../package-files.js";
import { rejected } from "../wasm/binary.js";
import { type Dependency, ROOT, Sources } from "./sources.js";
import RingfenceTransform from "./transform.js";

const MAX_ERRORS_SHOWN = 5;
const ERROR_CATEGORY = 3;

export interface Compiled {
  readonly core: Uint8Array;
  readonly dependencies: readonly Dependency[];
}

/** For a build that is not a service's, such as the test harness's. */
export interface Extra {
  readonly flags?: readonly string[];
  readonly transforms?: readonly unknown[];
}

/**
 * Compiles `entry`, a file below `folder`, with the SDK's settings. The guest's own asconfig and
 * transforms are never read, since a transform is JavaScript that would run in the host.
 */
export async function compile(folder: string, entry: string, extra: Extra = {}): Promise<Compiled> {
  const settings = JSON.parse(readFileSync(join(SDK_FOLDER, "asconfig.json"), "utf8"));
  const config = JSON.stringify({ options: { ...settings.options, transform: undefined, path: undefined } });
  const sources = new Sources(folder);
  const errors: string[] = [];
  let core: Uint8Array | undefined;
  let printed = "";
  const { error } = await asc.main(
    [`./${entry}`, "--baseDir", ROOT, "--outFile", "core.wasm", "--noColors", ...(extra.flags ?? [])],
    {
      stdout: asc.createMemoryStream(),
      stderr: {
        write: (text) => {
          printed = String(text);
        },
      },
      transforms: [RingfenceTransform, ...(extra.transforms ?? [])] as APIOptions["transforms"],
      listFiles: () => [],
      readFile: (file, directory) => (file === "asconfig.json" ? config : sources.read(file, directory)),
      writeFile: (_file, content) => {
        if (typeof content !== "string") core = content;
      },
      reportDiagnostic: (diagnostic) => {
        if (diagnostic.category === ERROR_CATEGORY) errors.push(describe(diagnostic, printed));
      },
    },
  );
  if (core && !error) return { core, dependencies: sources.dependencies };
  const shown = errors.length > 0 ? errors.slice(0, MAX_ERRORS_SHOWN) : [printable(shorten(`${error?.message}`, 300))];
  if (errors.length > shown.length) shown.push(`and ${errors.length - shown.length} more errors`);
  throw rejected(`it does not compile:\n${shown.join("\n")}`);
}

/** `file:line:column: message`, the form that editors and terminals link. Only `printed` has the line. */
function describe({ message, range }: DiagnosticMessage, printed: string): string {
  const missing = /^File '(?:~lib\/)?(.*)' not found\.$/.exec(message)?.[1];
  const text = missing
    ? `cannot import '${missing}': a guest may import from its app's folder, its packages and "ringfence/guest-sdk"`
    : message.replace(/^User-defined: /, "");
  const position = /└─ in .*\((\d+),(\d+)\)$/m.exec(printed);
  if (!range || !position) return printable(shorten(text, 300));
  const place = `${range.source.normalizedPath}:${position[1]}:${position[2]}`;
  return printable(`${shorten(place, 300)}: ${shorten(text, 300)}`);
}

import { readFileSync } from "node:fs";
import { dirname, join } from "node:path";

const DECLARATION =
  /^(?:export )?(?:declare )?(?:abstract )?(?:class|interface|function|const|type|namespace|enum) (\w+)/;
const LINK = /^(import|export) (?:type )?(\*|\{[^}]+\})(?: from "(\..*?)(?:\.js)?"| from ".*")?;/;
const PRIVATE = /^\s+(private |protected |#|(readonly |static )*_)/;

/** A declaration file's top-level statements, without comments and private members. */
function statementsOf(file) {
  const lines = readFileSync(file, "utf8")
    .replace(/\/\*.*?\*\//gs, "")
    .split("\n");
  return lines
    .filter((line) => line.trim() && !PRIVATE.test(line))
    .join("\n")
    .split(/\n(?=[a-z])/);
}

/** The names that a file declares, imports or passes on, each with where it comes from. */
function namesIn(file) {
  return statementsOf(file).flatMap((statement) => {
    const isExported = statement.startsWith("export");
    const [, declared] = DECLARATION.exec(statement) ?? [];
    if (declared) return [{ name: declared, isExported, file, text: statement.replace(/^(export )?(declare )?/, "") }];
    const [, , names, from] = LINK.exec(statement) ?? [];
    const source = from ? join(dirname(file), `${from}.d.ts`) : file;
    if (names === "*") return namesIn(source).filter((each) => each.isExported);
    const picks = names?.match(/(?!type )\b\w+( as \w+)?/g) ?? [];
    return picks
      .map((pick) => pick.split(" as "))
      .map(([inner, name = inner]) => ({ name, isExported, inner, source }));
  });
}

function declarationsOf(name, file) {
  return namesIn(file)
    .filter((each) => each.name === name)
    .flatMap((each) =>
      each.text ? [each] : each.source === file && each.inner === name ? [] : declarationsOf(each.inner, each.source),
    );
}

/** The names that a declaration file exports, then their declarations and those of the types that they mention. */
export function surfaceOf(file) {
  const names = [
    ...new Set(
      namesIn(file)
        .filter(({ isExported }) => isExported)
        .map(({ name }) => name),
    ),
  ].sort();
  const found = new Map(names.flatMap((name) => declarationsOf(name, file)).map((each) => [each.text, each.file]));
  for (const [text, home] of found) {
    for (const word of new Set(text.match(/\b[A-Z]\w+/g))) {
      for (const each of declarationsOf(word, home)) if (!found.has(each.text)) found.set(each.text, each.file);
    }
  }
  return [...names.map((name) => `export ${name}`), ...[...found.keys()].sort()];
}

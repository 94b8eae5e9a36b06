import { isRecord } from "../protocol/fields.js";
import { quote } from "../protocol/text.js";
import { malformed, modelsIn, NAME, readSchema, readText, type Schema } from "./schema.js";

const VERSION = 1;
const MAX_LENGTH = 256 * 1024;
const MAX_MODELS = 512;
const MAX_COMMANDS = 1024;
const PLAIN_BODIES = ["none", "text", "bytes"] as const;

/** JSON of that schema, or some other kind of body. Undefined if the guest does not say. */
export type Body = Schema | (typeof PLAIN_BODIES)[number] | undefined;

export interface CommandContract {
  readonly description?: string;
  readonly input?: Body;
  readonly output?: Body;
  /** What each HTTP status means. */
  readonly statuses?: ReadonlyMap<string, string>;
}

/** What a guest says of itself in its `ringfence:models` section. */
export interface Contract {
  readonly description?: string;
  readonly commands: ReadonlyMap<string, CommandContract>;
  readonly models: ReadonlyMap<string, Schema>;
}

export const NO_CONTRACT: Contract = { commands: new Map(), models: new Map() };

/** The section is the guest's own, and may be anything. Throws `invalid`. */
export function readContract(section: string): Contract {
  if (section.length > MAX_LENGTH) throw malformed("the section", "it is over 256 KiB");
  let value: unknown;
  try {
    value = JSON.parse(section);
  } catch {
    throw malformed("the section", "it is not JSON");
  }
  if (!isRecord(value) || value.version !== VERSION)
    throw malformed("version", `this host reads version ${VERSION} only`);
  const models = entriesOf(value.models, "models", MAX_MODELS);
  const names = new Set(models.map(([name]) => name));
  const readModel = (name: string, model: unknown): Schema => {
    if (!NAME.test(name)) throw malformed("models", `${quote(name)} is not a name of letters, digits and _`);
    const schema = readSchema(model, `models/${name}`, names);
    if (schema.fields !== undefined && !schema.isNullable) return schema;
    throw malformed(`models/${name}`, 'a model has the type "object", and properties');
  };
  const commands = entriesOf(value.commands, "commands", MAX_COMMANDS);
  return {
    description: readText(value.description),
    models: new Map(models.map(([name, model]) => [name, readModel(name, model)])),
    commands: new Map(commands.map(([name, each]) => [name, readCommand(each, `commands/${quote(name)}`, names)])),
  };
}

function readCommand(value: unknown, place: string, models: ReadonlySet<string>): CommandContract {
  if (!isRecord(value)) throw malformed(place, "expected an object");
  const readBody = (side: string): Body =>
    value[side] === undefined
      ? undefined
      : (PLAIN_BODIES.find((kind) => kind === value[side]) ?? readSchema(value[side], `${place}/${side}`, models));
  const statuses = entriesOf(value.statuses, `${place}/statuses`, 400).filter(([status]) => /^[2-5]\d\d$/.test(status));
  return {
    description: readText(value.description),
    input: readBody("input"),
    output: readBody("output"),
    statuses: new Map(statuses.map(([status, meaning]) => [status, readText(meaning) ?? ""])),
  };
}

function entriesOf(value: unknown, place: string, most: number): [string, unknown][] {
  if (value === undefined) return [];
  if (isRecord(value) && Object.keys(value).length <= most) return Object.entries(value);
  throw malformed(place, `expected an object of ${most} members at most`);
}

/** The models that `names` lead to, themselves first. */
export function reachableModels({ models }: Contract, names: Iterable<string>): string[] {
  const reached = new Set(names);
  for (const name of reached) for (const next of modelsIn(models.get(name) as Schema)) reached.add(next);
  return [...reached];
}

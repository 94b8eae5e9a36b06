import { Fields, type NumberRange } from "../../protocol/fields.js";
import { resolvePath } from "../../protocol/path.js";
import { quote } from "../../protocol/text.js";

const KINDS = ["cube", "sphere", "plane", "text"] as const;
const MAX_TEXT_LENGTH = 200;
const SIZE: NumberRange = { min: 0, max: 1e6, fraction: true };
/** An angle that grows with every tick stays within this for years. */
const ANGLE: NumberRange = { min: -1e12, max: 1e12, fraction: true };
export const POSITION: NumberRange = { min: -1e6, max: 1e6, fraction: true };

const COLORS = new Map([
  ["black", "#000000"],
  ["gray", "#808080"],
  ["white", "#ffffff"],
  ["red", "#ff0000"],
  ["orange", "#ffa500"],
  ["yellow", "#ffff00"],
  ["green", "#008000"],
  ["cyan", "#00ffff"],
  ["blue", "#0000ff"],
  ["purple", "#800080"],
  ["magenta", "#ff00ff"],
  ["pink", "#ffc0cb"],
  ["brown", "#a52a2a"],
]);

export type Vector = readonly [number, number, number];

/** One thing in a scene. It is placed and turned relative to the nearest node above its path. */
export interface SceneNode {
  readonly path: string;
  readonly kind: (typeof KINDS)[number];
  readonly whd: Vector;
  /** Yaw, pitch and roll, in radians. */
  readonly ypr: Vector;
  readonly xyz: Vector;
  /** Always `#rrggbb`. */
  readonly color: string;
  readonly text: string;
}

/** A node's path, and what is to change about it. */
export type Fragment = Partial<SceneNode> & Pick<SceneNode, "path">;

export const NEW_NODE: Omit<SceneNode, "path"> = {
  kind: "cube",
  whd: [1, 1, 1],
  ypr: [0, 0, 0],
  xyz: [0, 0, 0],
  color: "#cccccc",
  text: "",
};

export function readFragment(body: Fields, appPath: string): Fragment {
  const fields =
    body.object("fragment", ["path", ...Object.keys(NEW_NODE)]) ??
    body.missing("fragment", '{ path: "*box", kind: "cube" }');
  const text = fields.string("text");
  if (text && text.length > MAX_TEXT_LENGTH) fields.refuse("text", `keep it to ${MAX_TEXT_LENGTH} characters`);
  const given = {
    path: readNodePath(fields, appPath),
    kind: fields.choice("kind", KINDS),
    whd: readVector(fields, "whd", SIZE),
    ypr: readVector(fields, "ypr", ANGLE),
    xyz: readVector(fields, "xyz", POSITION),
    color: readColor(fields),
    text,
  };
  return Object.fromEntries(Object.entries(given).filter(([, value]) => value !== undefined)) as Fragment;
}

export function readNodePath(fields: Fields, appPath: string): string {
  return resolvePath(fields.string("path") ?? fields.missing("path", '"*box"'), appPath, fields.name("path"));
}

export function readVector(fields: Fields, key: string, range: NumberRange): Vector | undefined {
  const value = fields.raw(key);
  if (value === undefined) return undefined;
  const refuse = (): never => fields.refuse(key, "expected three numbers, as in [1, 0.5, 2]");
  if (!Array.isArray(value) || value.length !== 3) return refuse();
  const items = new Fields({ ...value }, ["0", "1", "2"], fields.name(key));
  const item = (index: string): number => items.number(index, range) ?? refuse();
  return [item("0"), item("1"), item("2")];
}

function readColor(fields: Fields): string | undefined {
  const value = fields.raw("color");
  if (value === undefined) return undefined;
  if (typeof value === "number" && Number.isInteger(value) && value >= 0 && value <= 0xffffff) {
    return `#${value.toString(16).padStart(6, "0")}`;
  }
  const typed = typeof value === "string" ? value.trim().toLowerCase() : "";
  if (/^#[\da-f]{6}$/.test(typed)) return typed;
  if (/^#[\da-f]{3}$/.test(typed)) return typed.replace(/[\da-f]/g, "$&$&");
  return (
    COLORS.get(typed) ??
    fields.refuse(
      "color",
      `expected "#rrggbb", a number or one of ${[...COLORS.keys()].join(", ")}; got ${quote(value)}`,
    )
  );
}

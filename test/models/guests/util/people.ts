import { invoke, JSON, JsonValue, refuse, refuseField } from "ringfence/guest-sdk";

/** The hooks that have run, in order. */
export const trail: string[] = [];

export enum Kind {
  Mobile = 1,
  Landline,
}

/** A handset. */
@json
export class Phone {
  /** Fifteen digits. */
  imei!: string;
  kind: Kind = Kind.Mobile;
  carrier: string = "";

  afterCreated(): void {
    trail.push(`phone ${this.imei}`);
    if (this.imei === "stolen") refuseField("imei", "is on the block list");
    if (this.imei === "ask") this.carrier = invoke("/carriers", "find", this.imei).text();
  }
}

@json
export class Entity {
  readonly id: i64 = 0;
}

/**
 * Someone with phones.
 *
 * May be reached at /people/** too.
 */
@json
export class User extends Entity {
  /** As it is printed. */
  @alias("user_name") name!: string;
  nickname: string | null = "none";
  note: string | null;
  age: JSON.Box<u8> | null = new JSON.Box<u8>(30);
  phones: Phone[] = [];
  boss: User | null = null;
  @omit checks: i32 = 7;
  private secret: string = "kept";

  afterCreated(): void {
    trail.push(`user ${this.name} ${this.checks} ${this.secret}`);
    if (this.name === "root") refuse("that name is taken", 409);
    this.name = this.name.trim();
  }
}

@json
export class Account extends User {
  password: string = "hunter2";
}

@json
export class Page<T> {
  items: T[] = [];
}

@json
export class Everything {
  flag: bool = false;
  tiny: i8 = -1;
  count: u32 = 0;
  signed: i64 = 0;
  unsigned: u64 = 0;
  single: f32 = 0.5;
  double: f64 = 0;
  text: string = "";
  when: Date | null = null;
  doubles: f64[] = [];
  grid: i32[][] = [];
  names: (string | null)[] = [];
  kinds: Kind[] = [];
  scores: Map<string, i32> = new Map<string, i32>();
  any: JsonValue | null = null;
  raw: JSON.Raw | null = null;
  inner: Everything | null = null;
}

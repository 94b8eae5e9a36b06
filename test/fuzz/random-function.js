export const TYPES = ["i32", "i64", "f32", "f64", "v128"];

/** How many loop turns and guarded calls one call of main may make. */
const STEPS = 150;

// Operations by result, as [code, ...operands]. None lets the engine choose a NaN's bits.
const OPERATIONS = {
  i32: [
    ...["add", "sub", "mul", "xor", "rotl", "lt_s", "ge_u"].map((name) => [`i32.${name}`, "i32", "i32"]),
    ["i32.const 1 i32.or i32.div_u", "i32", "i32"],
    ["i32.wrap_i64", "i64"],
    ["i32.reinterpret_f32", "f32"],
    ["i32.trunc_sat_f64_s", "f64"],
    ["f64.lt", "f64", "f64"],
    ["i32x4.extract_lane 2", "v128"],
    ["i8x16.bitmask", "v128"],
  ],
  i64: [
    ...["add", "mul", "xor", "rotr"].map((name) => [`i64.${name}`, "i64", "i64"]),
    ["i64.extend_i32_s", "i32"],
    ["i64.reinterpret_f64", "f64"],
    ["i64x2.extract_lane 1", "v128"],
  ],
  f32: [
    ["f32.copysign", "f32", "f32"],
    ["f32.neg", "f32"],
    ["f32.reinterpret_i32", "i32"],
  ],
  f64: [
    ["f64.copysign", "f64", "f64"],
    ["f64.convert_i32_s f64.const 3 f64.div", "i32"],
    ["f64.reinterpret_i64", "i64"],
  ],
  v128: [
    ["i32x4.add", "v128", "v128"],
    ["v128.bitselect", "v128", "v128", "v128"],
    ["i64x2.replace_lane 1", "v128", "i64"],
    ["i16x8.splat", "i32"],
  ],
};

const TO_WORD = {
  i32: "",
  i64: "i64.const 4294967291 i64.rem_u i32.wrap_i64",
  f32: "i32.reinterpret_f32",
  f64: "i64.reinterpret_f64 i64.const 4294967291 i64.rem_u i32.wrap_i64",
  v128: "global.set $v128 global.get $v128 i64x2.extract_lane 0 global.get $v128 i64x2.extract_lane 1 i64.const 3 i64.mul i64.add i64.const 4294967291 i64.rem_u i32.wrap_i64",
};

function declare({ params, results }) {
  return `(param ${params.join(" ")}) (result ${results.join(" ")})`;
}

/** Writes one function. Any operand may hold blocks, loops, calls and branches of its own. */
export class RandomFunction {
  constructor(random, self, functions, table) {
    this.random = random;
    this.self = self;
    this.table = table;
    this.callees = self.guarded ? functions : functions.slice(0, functions.indexOf(self));
    this.locals = [...self.signature.params, ...TYPES, ...this.types(6)];
    /** What a branch to each open block carries, outermost first. */
    this.labels = [self.signature.results];
    /** How many more choices may be anything but a leaf. */
    this.room = random.below(self.guarded ? 80 : 12);
  }

  text() {
    const { name, signature, guarded, isMain } = this.self;
    const { random } = this;
    const code = [isMain ? `i32.const ${STEPS} global.set $steps` : "", guarded ? this.guard() : ""];
    for (const [index, type] of this.locals.entries()) {
      if (index >= signature.params.length && random.oneIn(2)) code.push(this.constant(type), `local.set ${index}`);
    }
    if (isMain) for (const callee of this.callees) code.push(this.call(callee), this.consume(callee.signature.results));
    code.push(this.statements(), this.statements(), this.values(signature.results));
    for (const [index, type] of this.locals.entries()) {
      if (guarded && random.oneIn(2)) code.push(`local.get ${index} ${TO_WORD[type]} call $note`);
    }
    const locals = this.locals.slice(signature.params.length).join(" ");
    return `(func ${name} ${declare(signature)} (local ${locals})\n${code.join("\n")})`;
  }

  types(most) {
    return this.random.some(most, () => this.random.pick(TYPES));
  }

  local(type) {
    return this.random.pick([...this.locals.keys()].filter((index) => this.locals[index] === type));
  }

  constant(type) {
    const { random } = this;
    if (type === "v128") return `v128.const i32x4 ${random.u32()} ${random.u32()} ${random.u32()} ${random.u32()}`;
    if (type === "i32") return `i32.const ${random.oneIn(2) ? random.below(4) : random.u32()}`;
    if (type === "i64") return `i64.const ${(BigInt(random.u32()) << 32n) | BigInt(random.u32())}`;
    return `${type}.const ${random.oneIn(2) ? `nan:0x${(1 + random.below(0x7fffff)).toString(16)}` : random.u32() / 7}`;
  }

  leaf(type) {
    if (this.random.oneIn(4)) return this.constant(type);
    return this.random.oneIn(6) ? `global.get $${type}` : `local.get ${this.local(type)}`;
  }

  /** Returns from the function once the steps have run out. */
  guard() {
    const results = this.self.signature.results.map((type) => this.leaf(type)).join(" ");
    return `global.get $steps i32.const 1 i32.sub global.set $steps
      global.get $steps i32.const 0 i32.lt_s if ${results} return end`;
  }

  condition() {
    return this.random.oneIn(2) ? "call $count global.get $steps i32.add i32.const 3 i32.rem_u" : this.word(1);
  }

  word(mask) {
    return `${this.value("i32")} i32.const ${mask} i32.and`;
  }

  /** Takes `types` off the stack, in ways that can be seen later. */
  consume(types) {
    const ways = (type) => [`local.set ${this.local(type)}`, `global.set $${type}`, `${TO_WORD[type]} call $note`];
    const count = this.self.guarded ? 3 : 2;
    return types
      .toReversed()
      .map((type) => ways(type)[this.random.below(count)])
      .join(" ");
  }

  values(types) {
    if (types.length > 1 && this.room > 0 && this.random.oneIn(3)) return this.block(types);
    return types.map((type) => this.value(type)).join(" ");
  }

  value(type) {
    const { random } = this;
    if (this.room-- <= 0 || random.oneIn(4)) return this.leaf(type);
    const operation = () => {
      const [code, ...operands] = random.pick(OPERATIONS[type]);
      return `${this.values(operands)} ${code}`;
    };
    return random.pick([
      operation,
      operation,
      () => this.block([type]),
      () => `${this.value(type)} ${this.statement()}`,
      () => `${this.value(type)} local.tee ${this.local(type)}`,
      () => `${this.values([type, type])} ${this.condition()} select ${random.oneIn(2) ? `(result ${type})` : ""}`,
      () => `${this.word(255)} ${type}.load offset=${random.below(300)}`,
      () => {
        const callee = random.pick(this.callees);
        const { results } = callee.signature;
        const call = this.call(callee);
        if (results[0] === type) return `${call} ${this.consume(results.slice(1))}`;
        return `${this.leaf(type)} ${call} ${this.consume(results)}`;
      },
    ])();
  }

  call(callee) {
    const { random } = this;
    const operands = this.values(callee.signature.params);
    if (!this.self.guarded || !this.table.includes(callee) || random.oneIn(2)) return `${operands} call ${callee.name}`;
    const alike = [...this.table.keys()].filter((index) => this.table[index].signature === callee.signature);
    const [first, second] = [random.pick(alike), random.oneIn(200) ? random.below(12) : random.pick(alike)];
    const index = `i32.const ${first} i32.const ${second} ${this.condition()} select`;
    return `${operands} ${index} call_indirect ${declare(callee.signature)}`;
  }

  block(results) {
    const { random } = this;
    this.room--;
    const kind = random.pick(this.self.guarded ? ["block", "if", "loop"] : ["block", "if"]);
    const params = random.oneIn(3) ? (random.oneIn(2) ? results : this.types(2)) : [];
    const head = `${this.values(params)} ${kind === "if" ? this.condition() : ""} ${kind} ${declare({ params, results })}`;
    this.labels.push(kind === "loop" ? params : results);
    const arm = () => {
      const begin = kind === "loop" ? this.guard() : "";
      const again = () => `${this.values(params)} ${this.condition()} br_if 0 ${this.consume(params)}`;
      const keepsParams = params === results && random.oneIn(2);
      const body = `${begin} ${random.oneIn(2) ? this.statements() : ""} ${keepsParams ? "" : this.consume(params)}
        ${this.statements()} ${kind === "loop" ? again() : ""}`;
      return `${body} ${random.oneIn(5) ? this.jump() : keepsParams ? "" : this.values(results)}`;
    };
    const needsElse = kind === "if" && (params.join() !== results.join() || random.oneIn(2));
    const code = `${head}\n${arm()}\n${needsElse ? `else ${arm()}` : ""} end`;
    this.labels.pop();
    return code;
  }

  /** Leaves the block for good, with operands left behind and dead code after it. */
  jump() {
    const { random, labels } = this;
    const depth = random.oneIn(2) ? 0 : random.below(labels.length);
    const carried = labels.at(-1 - depth);
    const alike = [...labels.keys()].filter((each) => labels.at(-1 - each).join() === carried.join());
    const jump = random.pick([
      () => `${this.values(carried)} br ${depth}`,
      () =>
        `${this.values(carried)} ${this.word(3)} br_table ${random.some(4, () => random.pick(alike)).join(" ")} ${depth}`,
      () => (random.oneIn(40) ? "unreachable" : `${this.values(labels[0])} return`),
    ]);
    const dead = random.oneIn(2) ? "" : "i64.add drop loop call $count if br 1 else end end select drop";
    return `${this.values(this.types(1))} ${jump()} ${dead}`;
  }

  /** Blocks that begin together, as a compiler writes a switch. */
  switch() {
    const cases = 1 + this.random.below(4);
    for (let opened = 0; opened < cases; opened++) this.labels.push([]);
    let code = `${"block ".repeat(cases)} ${this.word(3)} br_table ${[...Array(cases).keys()].join(" ")}`;
    for (let closed = 0; closed < cases; closed++) {
      this.labels.pop();
      code += ` end ${this.statements()}`;
    }
    return code;
  }

  /** A loop with nothing inside it that can pause. */
  tightLoop() {
    const { random, room } = this;
    this.room = 0;
    const type = random.pick(TYPES);
    const [code, ...operands] = random.pick(OPERATIONS[type]);
    const carried = random.oneIn(4) ? [type] : [];
    const again = random.pick(["br_if 0", `if ${this.values(carried)} br 1 end`]);
    const loop = `${this.values(carried)} loop ${declare({ params: carried, results: carried })} ${this.guard()}
      ${this.values(operands)} ${code} local.set ${this.local(type)}
      global.get $steps i32.const ${2 + random.below(20)} i32.rem_u ${again} end`;
    this.room = room;
    return `${loop} ${this.consume(carried)}`;
  }

  bulk() {
    const { random } = this;
    const place = () => (random.oneIn(2) ? this.word(63) : `i32.const ${random.below(70_000)}`);
    const length = random.oneIn(50) ? random.u32() : random.pick([0, 7, 300, 65_536, 65_537, 131_072, 190_000]);
    return random.pick([
      () => `${place()} ${place()} i32.const ${length} memory.copy`,
      () => `${place()} ${this.value("i32")} i32.const ${length} memory.fill`,
      () => `${place()} ${this.word(31)} ${this.word(31)} memory.init $passive`,
      () => `${this.word(1)} memory.grow memory.size i32.add ${this.consume(["i32"])}`,
    ])();
  }

  statements() {
    return this.random.some(this.room > 0 ? 3 : 0, () => this.statement()).join("\n");
  }

  statement() {
    const { random, labels } = this;
    this.room--;
    const types = this.types(2);
    const type = random.pick(TYPES);
    return random.pick([
      () => `${this.values(types)} ${this.consume(types)}`,
      () => `${this.value(type)} ${this.consume([type])}`,
      () => `${this.word(255)} ${this.value(type)} ${type}.store`,
      () => this.block([]),
      () => `${this.block(types)} ${this.consume(types)}`,
      () => this.switch(),
      () => (this.self.guarded ? this.tightLoop() : "nop"),
      () => (random.oneIn(3) ? this.bulk() : "nop ".repeat(random.below(this.self.guarded ? 300 : 9))),
      () => {
        const callee = random.pick(this.callees);
        return `${this.call(callee)} ${this.consume(callee.signature.results)}`;
      },
      () => {
        const depth = random.below(labels.length);
        const carried = labels.at(-1 - depth);
        return `${this.values(carried)} ${this.condition()} i32.eqz br_if ${depth} ${this.consume(carried)}`;
      },
    ])();
  }
}

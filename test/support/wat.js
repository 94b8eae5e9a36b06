import { parse } from "@bytecodealliance/jco-transpile/wasm-tools";
import { WORLD_IMPORTS } from "#host/protocol/world.js";

// Where the guest keeps things. The host's writes go from HEAP up, and start over after each message.
export const RETURN = 64;
export const RESULT = 128;
export const COMMAND = "(i32.const 16) (i32.const 4)";
export const NO_HEADERS = "(i32.const 0) (i32.const 0)";
export const BODY = "(local.get $body) (local.get $length)";
const HEAP = 4096;

const IMPORTS = Object.entries(WORLD_IMPORTS).flatMap(([module, functions]) =>
  Object.entries(functions).map(([name, signature]) => {
    const [params, results] = signature.split("->");
    return `(import "${module}" "${name}" (func $${name} (param ${params}) (result ${results})))`;
  }),
);

/**
 * The text of a guest with one command, `echo`, written without the SDK. Each part is WAT that runs
 * first in the function of that name; `handle` runs once the reply is at RETURN, and `extra` holds
 * more of the module. Every import is there as `$its-name`.
 */
export function watText({
  pages = 2,
  extra = "",
  start = "",
  commands = "",
  handle = "",
  realloc = "",
  post = "",
} = {}) {
  return `(module
    ${IMPORTS.join("\n")}
    (memory (export "memory") ${pages})
    (global $next (mut i32) (i32.const ${HEAP}))
    (data (i32.const 0) "\\08\\00\\00\\00\\01\\00\\00\\00\\10\\00\\00\\00\\04\\00\\00\\00echo")
    ${extra}
    (func (export "start") ${start})
    (func (export "commands") (result i32) ${commands} (i32.const 0))
    (func (export "cabi_realloc") (param i32 i32) (param $alignment i32) (param $size i32) (result i32) (local $n i32)
      ${realloc}
      (global.get $next)
      (global.set $next (i32.and (i32.add (i32.add (global.get $next) (local.get $size)) (i32.const 7)) (i32.const -8))))
    (func (export "handle") (param i32 i32 i32 i32 i32 i32 i32 i32) (param $headers i32) (param $count i32)
      (param $body i32) (param $length i32) (result i32) (local $n i32)
      (i32.store (i32.const ${RETURN}) (i32.const 0))
      (i32.store (i32.const ${RETURN + 4}) (i32.const 1))
      (i32.store (i32.const ${RETURN + 8}) (local.get $body))
      (i32.store (i32.const ${RETURN + 12}) (local.get $length))
      (i32.store (i32.const ${RETURN + 16}) (local.get $headers))
      (i32.store (i32.const ${RETURN + 20}) (local.get $count))
      ${handle}
      (i32.const ${RETURN}))
    (func (export "cabi_post_handle") (param i32) (local $n i32) ${post} (global.set $next (i32.const ${HEAP}))))`;
}

export function watGuest(parts) {
  return parse(watText(parts));
}

/** WAT that loops `turns` times. */
export function busy(turns) {
  return `(local.set $n (i32.const ${turns})) (loop $l (br_if $l (local.tee $n (i32.sub (local.get $n) (i32.const 1)))))`;
}

export function forever(body = "") {
  return `(loop $l ${body} (br $l))`;
}

export function store(address, value) {
  return `(i32.store (i32.const ${address}) (i32.const ${value}))`;
}

export function constants(...values) {
  return values.map((value) => `(i32.const ${value})`).join(" ");
}

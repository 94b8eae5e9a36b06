import { readFileSync } from "node:fs";
import { componentEmbed, componentNew } from "@bytecodealliance/jco-transpile/wasm-tools";
import { expect, test } from "vitest";
import { ask } from "../support/actor.js";
import { failure, startHost } from "../support/host.js";
import { BODY, COMMAND, constants, NO_HEADERS, RESULT, RETURN, store, watGuest } from "../support/wat.js";
import { startGallery } from "./gallery.js";

const END = 2 * 65_536;
const extra = '(data (i32.const 32) "/peer\\ff")';
const invoke = (target, body, headers, result = RESULT) =>
  `(call $invoke ${target} ${COMMAND} ${body} ${headers} ${constants(0, result)})`;
const PEER = constants(32, 5);

test("a component written in WAT, without the SDK, runs", async () => {
  const host = await startHost();
  host.listen("/peer", (message) => `${message.text()} and back`);
  const relay = `${invoke(PEER, BODY, NO_HEADERS)} (return (i32.const ${RESULT}))`;
  const witSource = readFileSync(new URL("../../wit/service.wit", import.meta.url), "utf8");
  const binary = await watGuest({ extra, handle: relay });
  const module = await componentNew(await componentEmbed({ binary, witSource, world: "service" }));
  expect(module[6]).toBe(1);
  await host.spawn({ module, listen: "/x", contacts: ["/peer"] });
  expect(await ask(host, "/x", "echo", "there")).toBe("there and back");
});

test.each([
  ["a result outside memory", { handle: `(return (i32.const ${END - 4}))` }],
  ["a result at a negative address", { handle: "(return (i32.const -24))" }],
  ["a misaligned result", { handle: `(return (i32.const ${RETURN + 1}))` }],
  ["a result tag of 2", { handle: store(RETURN, 2) }],
  ["an option tag of 7", { handle: store(RETURN + 4, 7) }],
  ["a made-up error code", { handle: store(RETURN, 1) + store(RETURN + 4, 11) }],
  ["a body that runs past the end", { handle: store(RETURN + 12, END) }],
  ["a body whose range wraps", { handle: store(RETURN + 8, 16) + store(RETURN + 12, -8) }],
  ["a billion headers", { handle: store(RETURN + 20, 1 << 30) }],
  [
    "a header outside memory",
    { handle: store(RETURN + 16, 256) + store(RETURN + 20, 1) + store(256, END) + store(260, 1) },
  ],
  [
    "a header that is not UTF-8",
    { extra, handle: store(RETURN + 16, 256) + store(RETURN + 20, 1) + store(256, 32) + store(260, 6) },
  ],
  ["an allocator that points outside", { realloc: `(return (i32.const ${END - 1}))` }],
  ["an allocator that misaligns", { realloc: "(return (i32.const 4097))" }],
  ["an allocator that calls an import", { realloc: "(drop (call $now))" }],
  ["an allocator that sends", { extra, realloc: invoke(PEER, NO_HEADERS, NO_HEADERS) }],
  ["a post-return that calls an import", { post: `(call $log ${constants(0, 0, 0)})` }],
  ["a target outside memory", { handle: invoke(constants(END, 5), BODY, NO_HEADERS) }],
  ["a target that is not UTF-8", { extra, handle: invoke(constants(32, 6), BODY, NO_HEADERS) }],
  ["a sent body of negative length", { extra, handle: invoke(PEER, constants(0, -1), NO_HEADERS) }],
  [
    "an event's body of negative length",
    { extra, handle: `(call $event ${PEER} ${COMMAND} ${constants(0, -1)} ${NO_HEADERS} (i32.const ${RESULT}))` },
  ],
  ["a place for a result outside memory", { extra, handle: invoke(PEER, BODY, NO_HEADERS, END - 8) }],
  ["a log level of 9", { handle: `(call $log ${constants(9, 0, 0)})` }],
  ["an abort whose text is outside memory", { handle: `(call $abort ${constants(END, 9, 0, 0, 0, 0)})` }],
])("%s traps", async (_, parts) => {
  const host = await startGallery();
  host.listen("/peer", () => "reply");
  await host.spawn({ module: await watGuest(parts), listen: "/x", contacts: ["/peer"] });
  const error = await host.besideNeighbour(failure(host.invoke("/x", "echo", "hi", { headers: { a: "b" } })));
  expect(error).toMatchObject({ code: "trapped", message: expect.stringContaining("/x broke the canonical ABI") });
});

test.each([
  ["outside memory", store(0, END), "trapped"],
  ["2,000 long", store(0, 4096) + store(4, 2000), "rejected"],
  ["an empty name", store(12, 0), "invalid"],
])("a list of commands that is %s fails the spawn", async (_, commands, code) => {
  const host = await startGallery();
  expect(
    (await host.besideNeighbour(failure(host.spawn({ module: await watGuest({ commands }), listen: "/x" })))).code,
  ).toBe(code);
});

test("an allocator that grows the memory under the host does no harm", async () => {
  const host = await startGallery();
  const realloc = "(return (i32.shl (memory.grow (i32.const 1)) (i32.const 16)))";
  await host.spawn({ module: await watGuest({ realloc }), listen: "/x" });
  const reply = await host.besideNeighbour(host.invoke("/x", "echo", "moved", { headers: { a: "b" } }));
  expect([reply.text(), reply.headers]).toEqual(["moved", { a: "b" }]);
});

test("a paused guest's stack is not in its memory, and a new memory holds nothing of another's", async () => {
  const host = await startGallery();
  const everything = store(RETURN + 8, 8192) + store(RETURN + 12, END - 8192);
  await host.spawn({
    module: await watGuest({ handle: `(call $sleep ${constants(1, RESULT)}) ${everything}` }),
    listen: "/x",
  });
  expect(new Set((await host.invoke("/x", "echo")).bytes())).toEqual(new Set([0]));
});

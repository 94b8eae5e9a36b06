import { execFile } from "node:child_process";
import { copyFileSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { promisify } from "node:util";
import { componentEmbed, componentNew } from "@bytecodealliance/jco-transpile/wasm-tools";
import { afterAll, expect, test } from "vitest";
import { Admission } from "#host/admission/admission.js";
import { PACKAGE_FOLDER, WIT_FILE } from "#host/admission/package-files.js";
import { RUNTIME, WORLD_IMPORTS } from "#host/protocol/world.js";
import { tempFolder } from "../support/host.js";
import { ALWAYS_PAUSE, MeteredMachine } from "./machine.js";
import { OPERATOR } from "./setting.js";

// The three forms of a module, and proof that the component is a standard one.

const HERE = join(PACKAGE_FOLDER, "test/admission");
const admission = new Admission(170_000);
afterAll(() => admission.close());

let building;
function built() {
  building ??= admission.build({ module: "greeter.ts", folder: HERE, client: OPERATOR });
  return building;
}

function runTool(name, args, cwd) {
  return promisify(execFile)(process.execPath, [join(PACKAGE_FOLDER, "node_modules/.bin", name), ...args], { cwd });
}

/** Admits the module, and reads its commands out of a running instance. */
async function commandsOf(module, folder) {
  const { program } = await admission.admit({ module, folder, client: OPERATOR });
  const imports = {};
  for (const { module: from, name } of WebAssembly.Module.imports(program.module)) {
    if (from === RUNTIME) continue;
    expect(WORLD_IMPORTS[from]).toHaveProperty(name);
    imports[from] = { ...imports[from], [name]: () => expect.unreachable(`the guest called ${name}`) };
  }
  const machine = new MeteredMachine({ module: program.module, memory: program }, ALWAYS_PAUSE, imports);
  machine.call("_initialize");
  const result = machine.call("commands");
  const word = (at) => new DataView(machine.memory.buffer).getUint32(at, true);
  return Array.from({ length: word(result + 4) }, (_, index) => {
    const at = word(result) + 8 * index;
    return Buffer.from(machine.memory.buffer, word(at), word(at + 4)).toString();
  });
}

test("a source is admitted", async () => {
  expect(await commandsOf("greeter.ts", HERE)).toEqual(["greet", "relay"]);
});

test("the output of plain asc is admitted", async () => {
  const folder = tempFolder();
  mkdirSync(join(folder, "node_modules"));
  symlinkSync(PACKAGE_FOLDER, join(folder, "node_modules/ringfence"));
  copyFileSync(join(HERE, "greeter.ts"), join(folder, "greeter.ts"));
  const config = "node_modules/ringfence/guest-sdk/asconfig.json";
  await runTool("asc", ["greeter.ts", "--config", config, "-o", "greeter.wasm"], folder);
  expect(await commandsOf("greeter.wasm", folder)).toEqual(["greet", "relay"]);
});

test("a finished component is admitted, and building it again changes nothing", async () => {
  const { component, world } = await built();
  expect(world).toContain("import ringfence:host/broker@1.0.0;");
  expect(await commandsOf(component, "/")).toEqual(["greet", "relay"]);
  const again = await admission.build({ module: component, folder: "/", client: OPERATOR });
  expect(Buffer.compare(again.component, component)).toBe(0);
});

test("a component whose core module has the cm32p2 names is admitted", async () => {
  const core = await componentEmbed({ witSource: readFileSync(WIT_FILE, "utf8"), world: "service", dummy: true });
  const { program } = await admission.admit({ module: await componentNew(core), folder: "/", client: OPERATOR });
  expect(WebAssembly.Module.exports(program.module).map(({ name }) => name)).toContain("cabi_post_handle");
});

test("a component built with the SDK runs under stock jco, against a fake broker", async () => {
  const folder = tempFolder({ "package.json": '{ "type": "module" }' });
  writeFileSync(join(folder, "greeter.wasm"), (await built()).component);
  await runTool("jco", ["transpile", "greeter.wasm", "--instantiation", "async", "-o", "."], folder);
  const { instantiate } = await import(pathToFileURL(join(folder, "greeter.js")).href);

  const seen = [];
  const text = (bytes) => Buffer.from(bytes).toString();
  const broker = {
    invoke(target, command, body) {
      if (target !== "/greeter")
        throw Object.assign(new Error(), { payload: { code: "not-found", message: "nobody" } });
      return { body: Buffer.from(`${command}ed ${text(body)}`), headers: [["via", "fake"]] };
    },
    event: (target, command, body) => seen.push([target, command, text(body)]),
  };
  const environment = { log: (...line) => seen.push(line), path: () => "/jco", abort: expect.unreachable };
  const guest = await instantiate((name) => WebAssembly.compile(readFileSync(join(folder, name))), {
    "ringfence:host/broker": broker,
    "ringfence:host/environment": environment,
  });
  const send = (command, body) => {
    const reply = guest.handle({
      target: "/jco",
      command,
      sender: "/zoë",
      cid: "c1",
      headers: [],
      body: Buffer.from(body),
    });
    return [text(reply.body), reply.headers];
  };

  guest.start();
  expect(guest.commands()).toEqual(["greet", "relay"]);
  expect(send("greet", "😀")).toEqual(["Hello 😀, from /zoë!", [["greeted", "c1"]]]);
  expect(send("relay", "/greeter")).toEqual(["greeted Ada", [["via", "fake"]]]);
  const failure = { payload: { tag: "failed", val: "no luck: not-found" } };
  expect(() => send("relay", "/nobody")).toThrow(expect.objectContaining(failure));
  expect(seen).toEqual([
    ["info", "up at /jco"],
    ["/audit", "greeted", "greeted Ada"],
  ]);
});

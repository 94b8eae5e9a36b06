import type { Command } from "commander";
import { encodeSpec } from "../embedding/specs.js";
import { WASM_PATH } from "../protocol/path.js";
import { printable } from "../protocol/text.js";
import { buildComponent, type CompileFlag, compileOption } from "./shared/component.js";
import { type JsonFlag, jsonOption } from "./shared/options.js";
import { printResult } from "./shared/output.js";
import { withOwnHost } from "./shared/own-host.js";
import { sourceOf } from "./shared/spec-flags.js";

export function define(command: Command): void {
  command
    .description("show a module's world, commands and models")
    .argument("<module>", "a source, a module, a component or a script")
    .addOption(compileOption())
    .addOption(jsonOption())
    .action(inspect);
}

async function inspect(file: string, flags: JsonFlag & CompileFlag): Promise<void> {
  const source = sourceOf(file);
  const built = "module" in source ? await buildComponent(file, flags) : null;
  const { commands, models: section } = await withOwnHost({ compileMs: flags.compileMs }, async (host) => {
    const reply = await host.invoke(WASM_PATH, "inspect", encodeSpec(built ? { module: built.component } : source));
    return reply.json<{ commands: string[]; models: string | null }>();
  });
  const models = section === null ? null : parseModels(section);
  const parts = [
    `World\n${indent(built ? outlineOf(built.world) : "none: a script is not a component")}`,
    `Commands\n${indent(commands.map(printable).join("\n") || "none")}`,
    `Models\n${indent(models === null ? "none" : JSON.stringify(models, null, 2))}`,
  ];
  printResult(flags, { world: built?.world ?? null, commands, models }, parts.join("\n\n"));
}

/** The world itself, without the packages that it draws on. */
function outlineOf(wit: string): string {
  return /^world .*?^\}/ms.exec(wit)?.[0] ?? wit;
}

/** The section is the guest's own, and may be anything. */
function parseModels(section: string): unknown {
  try {
    return JSON.parse(section);
  } catch {
    return section;
  }
}

function indent(text: string): string {
  return text.replace(/^(?=.)/gm, "  ");
}

import type { Agent } from "./agent.js";
import { ComponentGuest } from "./component/component-guest.js";
import { setImporter } from "./component/imports.js";
import { Fiber } from "./fiber.js";
import type { Guest } from "./guest.js";
import { setEngine } from "./script/imports.js";
import { isScript } from "./script/program.js";
import { ScriptGuest } from "./script/script-guest.js";

/** Makes an instance of the agent's program, and runs none of its code. */
export function createGuest(agent: Agent): Guest {
  const { program } = agent.placement;
  return isScript(program) ? new ScriptGuest(agent, program.script) : new ComponentGuest(agent);
}

/** Drops what points at the last guest to run, so that its memory can be freed. */
export function forgetLastGuest(): void {
  Fiber.leave();
  setImporter(null);
  setEngine(null);
}

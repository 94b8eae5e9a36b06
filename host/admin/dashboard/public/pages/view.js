import { ask, repeat, tell } from "../api.js";
import { element, render } from "../dom.js";
import * as format from "../format.js";
import { card, empty, pager, problem, remember } from "../parts.js";
import { Stage } from "./view-stage.js";

const VIEW = "/services/view";
const LIST_MS = 1000;
const FRAME_MS = 16;
const QUIET_MS = 100;
const MAX_WAITING_INPUTS = 64;

export function show(root, query, signal) {
  let app = query.app;
  let revision = 0;
  let changedAt = 0;
  const choose = (name) => {
    [app, revision] = [name, 0];
    remember("view", { app });
  };
  const chooser = element("select", { "aria-label": "App", onchange: () => choose(chooser.value) });
  const canvas = element("canvas.stage", { tabindex: 0, hidden: true, "aria-label": "The app's scene" });
  const [errors, footer] = [element("div"), element("div")];
  root.append(card("View", chooser, errors, canvas, footer));
  const stage = new Stage(canvas, signal);
  forwardInput(canvas, stage, (command, input) => tell(VIEW, command, { app, ...input }), signal);

  repeat(signal, async () => {
    try {
      const scenes = await ask(VIEW, "scenes");
      if (signal.aborted) return 0;
      const scene = scenes.find((each) => each.app === app) ?? scenes[0];
      if (scene && scene.app !== app) choose(scene.app);
      [canvas.hidden, chooser.hidden] = [!scene, !scene];
      render(
        chooser,
        scenes.map((each) => element("option", { value: each.app }, each.app)),
      );
      chooser.value = app;
      render(errors);
      render(
        footer,
        scene
          ? pager(caption(scene), false, false)
          : empty("No scenes yet. An app draws one by sending ", element("code", {}, "frag"), ` to ${VIEW}.`),
      );
    } catch (error) {
      render(errors, problem(error));
    }
    return LIST_MS;
  });

  repeat(signal, async () => {
    const asked = app;
    const changes = canvas.hidden ? null : await ask(VIEW, "scene", { app, after: revision }).catch(() => null);
    if (changes && asked === app && !signal.aborted && changes.revision !== revision) {
      [revision, changedAt] = [changes.revision, performance.now()];
      stage.apply(changes);
    }
    return performance.now() - changedAt < 2 * QUIET_MS ? FRAME_MS : QUIET_MS;
  });
}

function caption({ nodes, echo }) {
  const input = echo.length > 0 ? `Clicks and keys go to ${echo.join(", ")}.` : "Nobody listens for clicks or keys.";
  return `${format.plural(nodes, "node")}. Drag to orbit, scroll to zoom. ${input}`;
}

/** Input is sent one event at a time, so that it arrives in order. A move replaces a move that is still waiting. */
function forwardInput(canvas, stage, send, signal) {
  const waiting = [];
  const enqueue = async (command, input) => {
    if (input.type === "move" && waiting.length > 1 && waiting.at(-1).input.type === "move") waiting.pop();
    if (waiting.length === MAX_WAITING_INPUTS || waiting.push({ command, input }) > 1) return;
    // The page says by itself when the host has gone.
    for (; waiting.length > 0; waiting.shift()) await send(waiting[0].command, waiting[0].input).catch(() => {});
  };
  let hit = {};
  let pressed = null;
  const on = (name, listener) => canvas.addEventListener(name, listener, { signal });
  const point = (type, event) => {
    hit = stage.pick(event);
    enqueue("pointer", { type, ...hit, button: Math.max(0, event.button) });
  };
  on("pointermove", (event) => point("move", event));
  on("pointerdown", (event) => {
    pressed = event;
    canvas.focus();
    point("down", event);
  });
  on("pointerup", (event) => {
    point("up", event);
    // A drag turns the camera, and is no click.
    if (pressed && Math.hypot(event.clientX - pressed.clientX, event.clientY - pressed.clientY) < 5)
      point("click", event);
    pressed = null;
  });
  for (const type of ["down", "up"]) {
    on(`key${type}`, (event) => {
      if (event.key.startsWith("Arrow") || event.key === " ") event.preventDefault();
      enqueue("key", { type, node: hit.node, key: event.key });
    });
  }
}

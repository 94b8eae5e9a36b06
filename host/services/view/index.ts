import type { Broker } from "../../broker/broker.js";
import type { Command } from "../../broker/local-runner.js";
import type { Service } from "../../broker/service.js";
import { RingfenceError, toFault } from "../../protocol/errors.js";
import { Fields } from "../../protocol/fields.js";
import type { Message } from "../../protocol/message.js";
import type { Opener } from "../built-in.js";
import { POSITION, readFragment, readNodePath, readVector } from "./fragment.js";
import { MAX_ECHOES, Scene } from "./scene.js";
import { Scenes } from "./scenes.js";

const VIEW_PATH = "/services/view";
const MAX_KEY_LENGTH = 32;

export const open: Opener = ({ broker }) => {
  const scenes = new Scenes(broker.directory);
  /** Only the host may name an app; everyone else has their own. */
  const find = (fields: Fields, requester: Service): Scene =>
    scenes.byApp.get(fields.string("app") ?? requester.app.name) ?? new Scene();

  const commands: Record<string, Command> = {
    frag(message, requester) {
      const fragment = readFragment(read(message, ["fragment"]), requester.app.path);
      scenes.of(requester).apply(fragment);
    },
    remove(message, requester) {
      const fields = read(message, ["path", "fragment"]);
      const path = readNodePath(fields.object("fragment", ["path"]) ?? fields, requester.app.path);
      return { removed: find(fields, requester).remove(path) };
    },
    echo(message, requester) {
      const fields = read(message, ["echo"]);
      const paths = fields.strings("echo", MAX_ECHOES).map((echo) => broker.post.authorize(requester, echo, "echo"));
      if (paths.length === 0) fields.missing("echo", '"*"');
      scenes.of(requester).addEchoes(paths, requester);
    },
    scene(message, requester) {
      const fields = read(message, ["app", "after"]);
      if (fields.raw("app") !== undefined) checkIsHost(requester, "read another app's scene");
      const after = fields.number("after", { min: 0, max: Number.MAX_SAFE_INTEGER }) ?? 0;
      // Encoded here, where the time is charged to the requester's app.
      return JSON.stringify(find(fields, requester).changesAfter(after));
    },
    scenes(_message, requester) {
      checkIsHost(requester, "list the scenes");
      return [...scenes.byApp].map(([app, scene]) => ({
        app,
        nodes: scene.size,
        echo: [...scene.liveEchoes().keys()],
      }));
    },
    pointer(message, requester) {
      checkIsHost(requester, "send input");
      const fields = read(message, ["app", "type", "node", "xyz", "button"]);
      const scene = find(fields, requester);
      return tell(broker, scene, message, {
        type: fields.choice("type", ["down", "up", "click", "move"]) ?? fields.missing("type", '"click"'),
        node: nodeHit(fields, scene),
        xyz: readVector(fields, "xyz", POSITION) ?? null,
        button: fields.number("button", { min: 0, max: 31 }) ?? 0,
      });
    },
    key(message, requester) {
      checkIsHost(requester, "send input");
      const fields = read(message, ["app", "type", "node", "key"]);
      const scene = find(fields, requester);
      const key = fields.string("key") ?? fields.missing("key", '"ArrowLeft"');
      if (key.length > MAX_KEY_LENGTH) fields.refuse("key", `keep it to ${MAX_KEY_LENGTH} characters`);
      const type = fields.choice("type", ["down", "up"]) ?? fields.missing("type", '"down"');
      return tell(broker, scene, message, { type, node: nodeHit(fields, scene), key });
    },
  };
  return { paths: { [VIEW_PATH]: commands }, close: scenes.close };
};

function read(message: Message, known: readonly string[]): Fields {
  return new Fields(message.bytes().length === 0 ? {} : message.json(), known);
}

function checkIsHost({ trusted }: Service, what: string): void {
  if (!trusted) throw new RingfenceError("denied", `only the host may ${what}`);
}

/** The node may have been removed since it was drawn. */
function nodeHit(fields: Fields, scene: Scene): string | null {
  const node = fields.string("node");
  return node !== undefined && scene.has(node) ? node : null;
}

/** Each echo is offered the event at once, so one that is full holds up none of the others. */
async function tell(broker: Broker, scene: Scene, message: Message, body: object): Promise<{ listeners: number }> {
  const { post, directory, logs } = broker;
  const view = directory.owner(VIEW_PATH) as Service;
  const counts = [...scene.liveEchoes()].map(([path, rights]) =>
    post.event(view, path, message.command, body, { rights, cid: message.envelope, timeoutMs: 1000 }).catch((error) => {
      const { code, message: why } = toFault(error);
      logs.write("warn", path, `it missed a ${message.command} event: ${code}: ${why}`, message.cid);
      return 0;
    }),
  );
  return { listeners: (await Promise.all(counts)).reduce((sum, count) => sum + count, 0) };
}

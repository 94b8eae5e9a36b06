import { RingfenceError } from "../protocol/errors.js";
import { isRecord } from "../protocol/fields.js";
import { resolvePath } from "../protocol/path.js";
import type { Exchange, Routes } from "./exchange.js";
import type { Keeper } from "./keeper.js";

/** The saved specs. They may hold credentials, so their values go in and never come out. */
export function spawnedRoutes(keeper: Keeper): Routes {
  const list = (exchange: Exchange): void => {
    const spawns = keeper.saved.all().map((spawn) => {
      const { path, target, spec } = spawn;
      return { path, target, keys: Object.keys(spec), error: keeper.failures.get(spawn) ?? null };
    });
    exchange.sendJson(spawns);
  };
  const edit = async (exchange: Exchange): Promise<void> => {
    await keeper.edit(readPath(exchange), readChanges(await exchange.body()));
    exchange.response.writeHead(204).end();
  };
  const forget = async (exchange: Exchange): Promise<void> => {
    await keeper.forget(readPath(exchange));
    exchange.response.writeHead(204).end();
  };
  return {
    "GET /v1/spawned": { access: "operator", handle: list },
    "PATCH /v1/spawned": { access: "operator", handle: edit },
    "DELETE /v1/spawned": { access: "operator", handle: forget },
  };
}

function readPath(exchange: Exchange): string {
  const query = exchange.query(["path"]);
  return resolvePath(query.string("path") ?? query.missing("path", '"/billing"'), "/");
}

function readChanges(body: Buffer): Record<string, unknown> {
  try {
    const changes = JSON.parse(new TextDecoder().decode(body));
    if (isRecord(changes)) return changes;
  } catch {}
  throw new RingfenceError("invalid", 'body: expected a JSON object of the keys to change, as in {"timeoutMs": 500}');
}

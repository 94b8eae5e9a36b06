import { checkMayListen } from "../broker/authority.js";
import type { Broker } from "../broker/broker.js";
import type { Directory } from "../broker/directory.js";
import type { Command } from "../broker/local-runner.js";
import type { Runner, Service } from "../broker/service.js";
import { RingfenceError } from "../protocol/errors.js";
import { Fields } from "../protocol/fields.js";
import type { Message } from "../protocol/message.js";
import { BROKER_PATH, isReserved, resolvePath } from "../protocol/path.js";
import { quote } from "../protocol/text.js";
import type { Opener } from "./built-in.js";

const MAX_LISTENS = 256;
const MAX_GRANTS = 256;
const MS_PER_GRANT = 0.01;

/** The verbs by which a guest manages its own place. Each takes `{path}`. */
export const open: Opener = ({ broker }) => {
  const { directory } = broker;
  const listen = (service: Service, path: string): void => {
    const paths = directory.pathsOf(service);
    if (path === service.path || paths.includes(path)) return;
    checkMayListen(directory, service, path);
    if (paths.length >= MAX_LISTENS) throw full(service, `listens on ${MAX_LISTENS} paths; unlisten from some`);
    directory.listen(path, { service, endpoint: (service.runner as Runner).endpoint });
  };
  const grant = (service: Service, path: string): void => {
    const grants = directory.grantsOf(service);
    if (grants.size >= MAX_GRANTS && !grants.has(path)) throw full(service, `has ${MAX_GRANTS} grants; revoke some`);
    setGrant(service, path, true);
  };
  const setGrant = (service: Service, path: string, granted: boolean): void => {
    const grants = directory.grantsOf(service);
    if (grants.has(path) === granted) return;
    // Every worker reads the whole list again.
    service.app.budget.debit(grants.size * MS_PER_GRANT);
    directory.setGrant(service, path, granted);
  };
  const commands = {
    listen: byGuest(listen),
    unlisten: byGuest((service, path) => directory.unlistenGuest(path, service)),
    grant: byGuest(grant),
    revoke: byGuest((service, path) => setGrant(service, path, false)),
    stop: stopCommand(broker),
  };
  return { paths: { [BROKER_PATH]: commands } };
};

export function stopCommand({ directory, registry }: Broker): Command {
  return onThisHost(directory, (requester, path) => {
    const service = isReserved(path) ? undefined : directory.owner(path);
    if (!requester.trusted && service?.parent !== requester) {
      throw new RingfenceError(
        "denied",
        `${requester.path} has no child at ${path}, and may stop only what it spawned`,
      );
    }
    if (!service) throw new RingfenceError("not-found", `no service was spawned at ${path}; check the path`);
    return registry.stop(service);
  });
}

type PathAction = (requester: Service, path: string, message: Message) => unknown;

/** A command whose body is `{path}`. With a listing's `host` too, it cannot hit the wrong copy in a cluster. */
export function onThisHost(directory: Directory, act: PathAction): Command {
  return (message, requester) => {
    const fields = new Fields(message.json(), ["path", "host"]);
    const path = readPath(fields, requester);
    const host = fields.string("host");
    const fix = `${message.command} it there`;
    if (host !== undefined && host !== directory.otherHosts?.ownName) {
      fields.refuse("host", `${quote(host)} is not this host; ${fix}`);
    }
    const copies = requester.trusted && !directory.owner(path) ? directory.elsewhere(path) : [];
    const hosts = copies.flatMap((copy) => (copy.isMounted ? copy.host : []));
    if (hosts.length === 0) return act(requester, path, message);
    throw new RingfenceError("not-found", `${path} runs on ${hosts.join(", ")}, not on this host; ${fix}`);
  };
}

function withPath(act: PathAction): Command {
  return (message, requester) => act(requester, readPath(new Fields(message.json(), ["path"]), requester), message);
}

function readPath(fields: Fields, requester: Service): string {
  return resolvePath(fields.string("path") ?? fields.missing("path", '"/shop"'), requester.app.path);
}

function byGuest(act: (service: Service, path: string) => void): Command {
  return withPath((requester, path) => {
    if (!requester.isLive) throw new RingfenceError("stopped", `${requester.path} is stopping`);
    if (requester.runner === null || requester.principal !== requester) {
      throw new RingfenceError("invalid", "only a guest has a place to manage; host code uses host.listen");
    }
    act(requester, path);
  });
}

function full({ path }: Service, what: string): RingfenceError {
  return new RingfenceError("busy", `${path} already ${what}`);
}

export function hostOnly(command: Command): Command {
  return (message, requester) => {
    if (requester.trusted) return command(message, requester);
    throw new RingfenceError("denied", `only the host may send ${message.command} to ${message.target}`);
  };
}

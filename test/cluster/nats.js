// Real NATS servers, on loopback. Benchmarks use this too, so it does not import vitest.

import { spawn, spawnSync } from "node:child_process";
import { randomInt } from "node:crypto";
import { createSocket } from "node:dgram";
import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { delimiter, join } from "node:path";

// Debian installs the server in /usr/sbin, which is not on every user's path.
const env = { ...process.env, PATH: `${process.env.PATH}${delimiter}/usr/sbin` };
const READY_MS = 120_000;
/** Below those that the system hands out, so that no other socket is given the port of a server that is down. */
const PORTS = [20_000, 30_000];

/** For `describe.skipIf`. Never true where CI is set. */
export const lacksNats = !process.env.CI && spawnSync("nats-server", ["--version"], { env }).error !== undefined;
if (lacksNats) console.warn("nats-server is not installed, so the tests that need it are skipped");

const running = new Set();
process.on("exit", () => {
  for (const child of running) child.kill("SIGKILL");
});

/** One server with JetStream. It keeps its port and its files from one start to the next. */
class NatsServer {
  /** What it has logged since its last start. */
  log = "";
  #folder = mkdtempSync(join(tmpdir(), "ringfence-nats-"));
  #child = null;
  #config;
  #reservations;

  /** Clients use the first of `reservations`. */
  constructor(reservations, config) {
    this.port = reservations[0].address().port;
    this.#reservations = reservations;
    this.#config = config;
  }

  get url() {
    return `nats://127.0.0.1:${this.port}`;
  }

  /** Resolves once it takes clients. */
  async start() {
    const file = join(this.#folder, "server.conf");
    const store = `jetstream { store_dir: ${JSON.stringify(this.#folder)} }`;
    writeFileSync(file, `host: 127.0.0.1\nport: ${this.port}\n${store}\n${this.#config}\n`);
    const child = spawn("nats-server", ["--config", file], { env, stdio: ["ignore", "ignore", "pipe"] });
    this.#child = child;
    this.log = "";
    running.add(child);
    child.on("exit", () => running.delete(child));
    child.stderr.on("data", (text) => {
      this.log += text;
    });
    await once(child, "spawn");
    await until(() => this.log.includes("Server is ready"), [this]);
    return this;
  }

  get isRunning() {
    return running.has(this.#child);
  }

  /** Such as `SIGSTOP` and `SIGCONT`. */
  signal(name) {
    this.#child.kill(name);
  }

  /** A crash, unless the signal is `SIGINT`. */
  async stop(signal = "SIGKILL") {
    if (!this.isRunning) return;
    this.signal(signal);
    await once(this.#child, "exit");
  }

  /** Ends it for good, and removes its files. */
  async close() {
    await this.stop();
    for (const reservation of this.#reservations.splice(0)) reservation.close();
    rmSync(this.#folder, { recursive: true, force: true });
  }
}

/** `config` is more lines for the server's file, such as `max_payload: 4096`. The caller closes it. */
export async function startNats(config = "") {
  return new NatsServer([await reservePort()], config).start();
}

/** Three servers that have chosen a JetStream leader. The caller closes them. */
export async function startNatsCluster(config = "") {
  const reservations = await Promise.all(Array.from({ length: 6 }, reservePort));
  const routePorts = reservations.slice(3).map((reservation) => reservation.address().port);
  const routes = routePorts.map((port) => `"nats://127.0.0.1:${port}"`).join(", ");
  const servers = routePorts.map((port, index) => {
    const cluster = `cluster { name: test, listen: "127.0.0.1:${port}", routes: [${routes}] }`;
    return new NatsServer(
      [reservations[index], reservations[index + 3]],
      `server_name: server-${index}\n${cluster}\n${config}`,
    );
  });
  const close = () => Promise.all(servers.map((server) => server.close()));
  try {
    await Promise.all(servers.map((server) => server.start()));
    await until(
      () => servers.some(({ log }) => log.includes("Self is new JetStream cluster metadata leader")),
      servers,
    );
  } catch (error) {
    await close();
    throw error;
  }
  return { servers, urls: servers.map(({ url }) => url), close };
}

/** A UDP socket whose number is free as a TCP port. While it is open, no test in any process takes that number. */
async function reservePort() {
  for (let tries = 1; ; tries++) {
    const [port, reservation] = [randomInt(...PORTS), createSocket("udp4").unref()];
    try {
      await once(reservation.bind(port, "127.0.0.1"), "listening");
      const trial = createServer().listen(port, "127.0.0.1");
      await once(trial, "listening");
      await once(trial.close(), "close");
      return reservation;
    } catch (error) {
      reservation.close();
      if (error.code !== "EADDRINUSE" || tries === 100) throw error;
    }
  }
}

async function until(isReady, servers) {
  for (const deadline = Date.now() + READY_MS; !isReady(); await new Promise((resolve) => setTimeout(resolve, 10))) {
    if (servers.every(({ isRunning }) => isRunning) && Date.now() < deadline) continue;
    throw new Error(`nats-server did not come up:\n${servers.map(({ log }) => log).join("\n")}`);
  }
}

import type { Command } from "commander";
import type { ServiceInfo } from "../broker/listing.js";
import { RingfenceError } from "../protocol/errors.js";
import { covers, isBelow, resolvePattern, WASM_PATH } from "../protocol/path.js";
import { connect } from "./shared/connection.js";
import { type DataFlag, dataOption, type JsonFlag, jsonOption } from "./shared/options.js";
import { formatBytes, formatTable, printResult } from "./shared/output.js";

interface Flags extends DataFlag, JsonFlag {
  readonly all?: boolean;
}

export function define(command: Command): void {
  command
    .description("list the running host's services")
    .argument("[path]", "one service, in full; or with /** a subtree")
    .option("-a, --all", "the built-ins too")
    .addOption(dataOption())
    .addOption(jsonOption())
    .action(ps);
}

async function ps(typed: string | undefined, flags: Flags): Promise<void> {
  const pattern = resolvePattern(typed ?? "/**", "/", "path");
  const isOne = !pattern.endsWith("/**");
  const reply = await (await connect(flags)).invoke(WASM_PATH, "list", { all: flags.all || isOne });
  const all = reply.json<ServiceInfo[]>();
  const services = all.filter(({ path }) => covers(pattern, path));
  if (!isOne) return printResult(flags, services, summarize(services));
  if (services.length === 0) {
    const below = all.some(({ path }) => isBelow(path, pattern)) ? ` '${pattern}/**' for those below it` : "";
    throw new RingfenceError("not-found", `no service is at ${pattern}; see ringfence ps${below}`);
  }
  // In a cluster, a path has a service on each host that runs it.
  printResult(flags, isCluster(services) ? services : services[0], services.map(detail).join("\n\n"));
}

function isCluster(services: readonly ServiceInfo[]): boolean {
  return services.some(({ host }) => host !== undefined);
}

function summarize(services: readonly ServiceInfo[]): string {
  return formatTable([
    [
      "PATH",
      ...(isCluster(services) ? ["HOST"] : []),
      "KIND",
      "STATE",
      "INSTANCES",
      "PENDING",
      "HANDLED",
      "FAILED",
      "RESTARTS",
      "CPU",
      "MEMORY",
    ],
    ...services.map((service) => [
      service.path,
      ...(service.host === undefined ? [] : [service.host]),
      service.kind,
      service.state,
      service.instances || "-",
      service.pending,
      service.handled,
      service.failed,
      service.restarts,
      formatDuration(service.cpuMs),
      service.memoryBytes > 0 ? formatBytes(service.memoryBytes) : "-",
    ]),
  ]);
}

function detail({ details, limits, lastError, cpuMs, busyMs, memoryBytes, ...plain }: ServiceInfo): string {
  const facts = {
    ...plain,
    cpu: formatDuration(cpuMs),
    busy: formatDuration(busyMs),
    memory: formatBytes(memoryBytes),
    lastError: lastError && `${lastError.code}: ${lastError.message}`,
    limits: Object.entries(limits).map(([name, value]) => `${name} ${value}`),
  };
  const spell = (value: unknown): string => {
    if (Array.isArray(value)) return value.map(spell).join(", ") || "-";
    return typeof value === "object" && value !== null ? JSON.stringify(value) : String(value ?? "-");
  };
  return formatTable([...Object.entries(facts), ...Object.entries(details)].map(([key, value]) => [key, spell(value)]));
}

function formatDuration(millis: number): string {
  return millis < 1000 ? `${millis.toFixed(1)} ms` : `${(millis / 1000).toFixed(1)} s`;
}

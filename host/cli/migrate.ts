import { existsSync } from "node:fs";
import { join, resolve } from "node:path";
import { Command, Option } from "commander";
import { checkFolderIsFree } from "../admin/client.js";
import { SPAWNS_FILE } from "../admin/saved-spawns.js";
import type { Connection } from "../cluster/connection.js";
import type { MigrationOptions, MigrationReport } from "../cluster/store/migration.js";
import { RingfenceError } from "../protocol/errors.js";
import { hostKeys, KEY_FILE, parseKeys } from "../services/crypto/keys.js";
import { DATABASE_FILE, SqliteStore } from "../store/sqlite/sqlite-store.js";
import { addHostOptions, type HostFlags, readHostOptions } from "./shared/host-flags.js";
import { type DataFlag, dataOption, type JsonFlag, jsonOption } from "./shared/options.js";
import { formatTable, printResult } from "./shared/output.js";

type Flags = HostFlags & DataFlag & JsonFlag & MigrationOptions;

const ROWS: Readonly<Record<keyof MigrationReport, string>> = {
  keys: "keys",
  messages: "queued messages",
  deadLetters: "dead letters",
  idempotencyKeys: "idempotency keys",
};

export function define(command: Command): void {
  const conflicts = new Option("--conflicts <choice>", "for a key that the cluster has with another value");
  command
    .description("move a data folder's keys and undelivered messages to a cluster")
    .option("--dry-run", "check and count, but move nothing")
    .addOption(conflicts.choices(["keep", "overwrite"]))
    .addOption(dataOption())
    .addOption(jsonOption())
    .action(migrate);
  for (const option of addHostOptions(new Command()).options) {
    if (/^(nats(?!-name$)|secret-key)/.test(option.name())) command.addOption(option);
  }
}

async function migrate(flags: Flags): Promise<void> {
  const data = resolve(flags.data);
  const { nats, secretKey } = { ...(await readHostOptions(flags)) };
  if (nats === undefined) {
    throw new RingfenceError("invalid", "--nats: name the cluster to move to, as in --nats nats://127.0.0.1:4222");
  }
  await checkFolderIsFree(data);
  if (!existsSync(join(data, DATABASE_FILE))) {
    throw new RingfenceError(
      "not-found",
      `${data} has no ${DATABASE_FILE}, so nothing to move; name a data folder with --data`,
    );
  }
  const [{ openConnection }, { JetStreamStore }, { Migration }] = await Promise.all([
    import("../cluster/connection.js"),
    import("../cluster/store/jetstream-store.js"),
    import("../cluster/store/migration.js"),
  ]);
  const folder = new SqliteStore(data);
  const opened: { close(): Promise<void> }[] = [folder];
  try {
    // The first read takes the database's lock, which keeps hosts out until the end.
    await folder.usage("");
    const connection = await openConnection(nats);
    opened.push(connection);
    const notes = await checkSecretKey(data, secretKey, connection);
    const cluster = await JetStreamStore.open(connection);
    opened.push(cluster);
    const report = await new Migration(folder, cluster, flags).run();
    notes.push(...remarksOn(data, flags));
    printResult(
      flags,
      { ...report, dryRun: flags.dryRun === true, notes },
      [tabulate(report, flags), ...notes].join("\n"),
    );
  } finally {
    for (const each of opened.reverse()) await each.close();
  }
}

/** The key is never sent to NATS, so it is checked against the hosts', or else the user is told to carry it. */
async function checkSecretKey(data: string, given: unknown, connection: Connection): Promise<string[]> {
  const file = join(data, KEY_FILE);
  if (!existsSync(file)) return [];
  const own = hostKeys({ secretKeys: [], data });
  const theirs = given === undefined ? undefined : parseKeys(given, "--secret-key");
  if (theirs && !own.every((key) => theirs.some((other) => Buffer.compare(key, other) === 0))) {
    const why = `it lacks a key in ${file}, so tokens made under that could not be read`;
    throw new RingfenceError("denied", `--secret-key: ${why}; add it to every host's list, after the first`);
  }
  const { checkHostsHaveKeys } = await import("../cluster/store/secret-check.js");
  if ((await checkHostsHaveKeys(connection, own, file)) || theirs) return [];
  return [`The secret key is not sent to NATS: give every host the keys in ${file} as --secret-key.`];
}

function remarksOn(data: string, { dryRun }: Flags): string[] {
  const [spawns, database] = [join(data, SPAWNS_FILE), join(data, DATABASE_FILE)];
  return [
    existsSync(spawns) && `The services saved in ${spawns} stay with the host that uses this folder.`,
    !dryRun && `${database} is kept as a backup. A host without --nats would deliver its messages again.`,
  ].filter((remark) => remark !== false);
}

function tabulate(report: MigrationReport, { dryRun }: Flags): string {
  const rows = Object.entries(ROWS).map(([kind, name]) => {
    const { moved, present, kept } = report[kind as keyof MigrationReport];
    return [name, moved, present, kept];
  });
  return formatTable([["WHAT", dryRun ? "TO MOVE" : "MOVED", "ALREADY THERE", "CLUSTER'S KEPT"], ...rows]);
}

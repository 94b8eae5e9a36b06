import type { Command } from "commander";
import { shorten } from "../protocol/text.js";
import type { MessageSummary, MessageView, TopicView } from "../services/publish/views.js";
import { connect } from "./shared/connection.js";
import { type DataFlag, dataOption, type JsonFlag, jsonOption } from "./shared/options.js";
import { formatTable, note, print, printJson, printResult } from "./shared/output.js";

const CELL_LENGTH = 60;

interface Flags extends DataFlag, JsonFlag {
  readonly dead?: boolean;
  readonly id?: string;
  readonly after?: string;
  readonly limit?: string;
  readonly bodyBytes?: string;
}

export function define(topics: Command): void {
  topics
    .description("show the topics of durable messages; browse, retry or purge them")
    .argument("[pattern]", "one path, or a subtree as in '/shop/**' (default: all)")
    .addOption(dataOption())
    .addOption(jsonOption())
    // So that --data and --json may stand before a subcommand or after it.
    .enablePositionalOptions(false)
    .configureHelp({ showGlobalOptions: true })
    .action(list);

  const about = (name: string, action: (topic: string, flags: Flags) => Promise<void>): Command =>
    topics
      .command(name)
      .argument("<path>", "the topic")
      .action((topic, _, command) => action(topic, command.optsWithGlobals()));
  about("browse", browse)
    .description("show a topic's queued messages, in the order of delivery")
    .option("--dead", "show its dead letters instead")
    .option("--limit <n>", "the most to show (default: 100)")
    .option("--after <cursor>", "go on from the page before")
    .option("--body-bytes <n>", "how much of each body --json shows (default: 1024)");
  about("retry", retry).description("queue a topic's dead letters again").option("--id <id>", "only this one");
  about("purge", purge)
    .description("delete a topic's queued messages for good")
    .option("--dead", "delete its dead letters instead")
    .option("--id <id>", "only this one");
}

async function ask<Answer>(flags: Flags, command: string, body: object): Promise<Answer> {
  return (await (await connect(flags)).invoke("/services/pubsub", command, body)).json();
}

async function list(topic: string | undefined, flags: Flags): Promise<void> {
  const topics: TopicView[] = [];
  let after: string | null = null;
  do {
    const page: { topics: TopicView[]; next: string | null } = await ask(flags, "topics", {
      topic,
      after,
      limit: 1000,
    });
    topics.push(...page.topics);
    after = page.next;
  } while (after !== null);
  if (flags.json) return printJson(topics);
  if (topics.length === 0) return note(`nothing has been published${topic ? ` to ${topic}` : ""}`);
  const rows = topics.map(({ topic, up, depth, dead, expired, last }) => {
    const latest = last ? [timeOf(last), `${last.command} ${bodyOf(last)}`] : [];
    return [topic, up ? "up" : "down", depth, dead, expired, ...latest];
  });
  print(formatTable([["TOPIC", "SERVICE", "DEPTH", "DEAD", "EXPIRED", "LAST PUBLISHED", "LAST MESSAGE"], ...rows]));
}

async function browse(topic: string, flags: Flags): Promise<void> {
  const { after, limit, bodyBytes } = flags;
  const request = { topic, state: stateOf(flags), after, limit, bodyBytes };
  const page = await ask<{ messages: MessageView[]; next: string | null }>(flags, "browse", request);
  if (flags.json) return printJson(page);
  if (page.messages.length === 0) return note(`${topic} has no ${nounOf(flags)}s`);
  const rows = page.messages.map((message) => {
    const { id, sender, command, attempts, error } = message;
    const why = error ? shorten(`${error.code}: ${error.message}`, 2 * CELL_LENGTH) : "";
    return [id, timeOf(message), sender, command, bodyOf(message), attempts, why];
  });
  print(formatTable([["ID", "PUBLISHED", "SENDER", "COMMAND", "BODY", "ATTEMPTS", "ERROR"], ...rows]));
  if (page.next !== null) note(`there are more; add --after ${page.next}`);
}

async function retry(topic: string, flags: Flags): Promise<void> {
  const answer = await ask<{ retried: number }>(flags, "retry", { topic, id: flags.id });
  printResult(flags, answer, `queued ${counted(answer.retried, "dead letter")} again`);
}

async function purge(topic: string, flags: Flags): Promise<void> {
  const answer = await ask<{ purged: number }>(flags, "purge", { topic, state: stateOf(flags), id: flags.id });
  printResult(flags, answer, `purged ${counted(answer.purged, nounOf(flags))}`);
}

function stateOf({ dead }: Flags): string {
  return dead ? "dead" : "queued";
}

function nounOf({ dead }: Flags): string {
  return dead ? "dead letter" : "queued message";
}

function counted(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? "" : "s"}`;
}

function timeOf({ publishedAt }: MessageSummary): string {
  return new Date(publishedAt).toISOString().replace(/\.\d+/, "");
}

function bodyOf({ body, encoding, bodyBytes }: MessageSummary): string {
  return encoding === "utf8" ? shorten(body, CELL_LENGTH) : `<${bodyBytes} bytes>`;
}

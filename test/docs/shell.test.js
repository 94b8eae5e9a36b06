// Types pages' shell samples as a reader would, from top to bottom. Three things differ: a host gets a free port,
// which later lines use in place of 8080; `npx` finds only what is installed; and `npm` is left to test/install.

import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { delimiter, join } from "node:path";
import { expect, test } from "vitest";
import { launch, MAIN, ringfence } from "../cli/support.js";
import { tempFolder } from "../support/host.js";
import { commandsOf, projectFor, ROOT, read, samplesOf } from "./samples.js";

const USUAL_URL = "http://127.0.0.1:8080";
const FIXED_ADDRESS = /https?:\/\/(?!127\.0\.0\.1:\$)|localhost|\.\d+:\d|--(control-)?port\b|\bnats\b/;
const GREETER = read("templates/project/services/greeter.ts");

/**
 * For each page: the lines `before` that it takes for granted, and what it `prints` along the way.
 * The pages on clusters name servers of the reader's own, so they get only the checks of usage.test.js.
 */
const WALKS = [
  { page: "README.md", prints: ["Hello Ada!", "npm test"] },
  { page: "docs/cli.md", prints: ["Hello Ada!", "/cart", "/tick"] },
  {
    page: "docs/http.md",
    prints: ["Cart 7", '{"user_id":"123"}'],
  },
  { page: "docs/models.md", prints: ["/phones/0/imei"] },
  { page: "docs/openapi.md", prints: ["openapi.json", "site"] },
  { page: "docs/operations.md", before: ["ringfence up"], prints: ["[]"] },
  {
    page: "docs/storage.md",
    before: ["ringfence up", "ringfence publish /orders place tea"],
    prints: ["tea", "purged 0 dead letters"],
  },
  { page: "docs/view.md", prints: ["/cube/clock"] },
];

/** A terminal in `cwd`. Its variables and its folder last from one line to the next. */
class Terminal {
  printed = "";
  #host;
  #url;

  constructor(cwd) {
    const bin = join(tempFolder(), "bin");
    const script = (name, text) => writeFileSync(join(bin, name), `#!/bin/sh\nexec ${text} "$@"\n`, { mode: 0o755 });
    mkdirSync(bin);
    script("ringfence", `"${process.execPath}" "${MAIN}"`);
    script("curl", `"$(PATH='${process.env.PATH}' command -v curl)" --silent --fail-with-body --noproxy '*'`);
    this.stateFile = join(bin, "state");
    const PATH = [bin, join(ROOT, "node_modules/.bin"), process.env.PATH].join(delimiter);
    this.env = { PATH, PWD: cwd, RINGFENCE_PORT: "0", RINGFENCE_WORKERS: "1" };
  }

  async type({ line: written, shown = [] }) {
    if (written.startsWith("npm ")) return;
    if (written.includes(USUAL_URL)) expect(this.#url, `no host serves ${written}`).toBeDefined();
    expect(written.replaceAll(USUAL_URL, ""), "only this test's own host may be reached").not.toMatch(FIXED_ADDRESS);
    const line = written
      .replaceAll(USUAL_URL, this.#url)
      .replace(/\bnpx /g, "")
      .replace(/\bringfence new \S+/, "$& --no-install");
    if (line.startsWith("ringfence up")) return this.#up(line);
    // It never ends, so it goes without that flag.
    const ending = line.replace(" --follow", "");
    const shell = this.#start(`set -a -o pipefail; trap 'env -0 > "${this.stateFile}"' EXIT\n${ending}`);
    const { code, stdout, stderr } = await shell.ended;
    const isFailure = shown.some((each) => each.startsWith("error: "));
    expect(code, `${written}\n${stdout}${stderr}`).toBe(isFailure ? 1 : 0);
    if (shown.length > 0) expect((isFailure ? stderr : stdout).trimEnd()).toBe(shown.join("\n"));
    this.printed += stdout + stderr;
    const variables = readFileSync(this.stateFile, "utf8").split("\0").slice(0, -1);
    this.env = Object.fromEntries(variables.map((each) => each.split(/=(.*)/s, 2)));
  }

  /** A reader stops the host before starting another, and waits until that is up. */
  async #up(line) {
    this.#host?.child.kill("SIGINT");
    await this.#host?.ended;
    this.#host = this.#start(`exec ${line.replace(/ &\s*(#.*)?$/, "")}`);
    await this.#host.until("stdout", /Ringfence is up.*\n {2}data /s);
    const { stdout } = this.#host.seen();
    this.#url = /^ {2}http +(\S+)/m.exec(stdout)?.[1];
    this.printed += stdout;
  }

  #start(script) {
    return launch("bash", ["-c", script], { cwd: this.env.PWD, env: this.env });
  }
}

test.each(WALKS)("the shell samples of $page work", async ({ page, before = [], prints }) => {
  const project = projectFor(page);
  symlinkSync(join(ROOT, "examples"), join(project, "examples"));
  const terminal = new Terminal(project);
  for (const line of before) await terminal.type({ line });
  for (const command of samplesOf("shell", page).flatMap(commandsOf)) {
    // A page that spawns a file which it does not show means any guest.
    for (const [name] of command.line.startsWith("ringfence spawn") ? command.line.matchAll(/\w+\.ts\b/g) : []) {
      writeFileSync(join(terminal.env.PWD, name), GREETER);
    }
    await terminal.type(command);
  }
  for (const text of prints) expect(terminal.printed).toContain(text);
});

test.each(samplesOf("hub"))("the hub answers as at $place", async ({ page, code }) => {
  const PROMPT = /^\w+> /;
  const lines = code.trimEnd().split("\n");
  const typed = lines.filter((line) => PROMPT.test(line)).map((line) => line.replace(PROMPT, ""));
  const cwd = projectFor(page, { "greeter.ts": GREETER });
  const ended = await ringfence(["repl", "--own"], { cwd, input: `${typed.join("\n")}\n` });
  expect(ended.code, ended.stderr).toBe(0);
  const printed = `${ended.stdout}\n${ended.stderr}`.split("\n");
  expect(printed).toEqual(expect.arrayContaining(lines.filter((line) => !PROMPT.test(line))));
});

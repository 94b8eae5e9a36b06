// Feeds a session its lines, one at a time, from a terminal or from a pipe.

import { type AsyncCompleter, clearScreenDown, createInterface, type Interface, moveCursor } from "node:readline";
import { Readable } from "node:stream";
import { RingfenceError } from "../../protocol/errors.js";
import { type Footer, note, outputClosed, outputDrained, print, reportFailure, showFooter } from "../shared/output.js";
import { complete } from "./completion.js";
import { addToHistory, MAX_HISTORY_LINES, readHistory } from "./history.js";
import type { Session } from "./session.js";

/** There is no prompt. A line that fails does not stop the rest, but makes the exit status 1. */
export async function readPipe(session: Session): Promise<void> {
  const input = Readable.from(decoded(process.stdin));
  let number = 0;
  const execute = async (line: string): Promise<string | undefined> => {
    number++;
    if (!line.includes("\ufffd")) return session.execute(line);
    throw new RingfenceError("invalid", `line ${number} is not UTF-8; save the file as UTF-8`);
  };
  // Once the hub has stopped reading, the error is that of its own `destroy`.
  input.on("error", () => {});
  for await (const line of createInterface({ input, crlfDelay: Number.POSITIVE_INFINITY, signal: session.ended })) {
    if (!(await show(execute(line)))) process.exitCode = 1;
    await outputDrained();
    if (session.ended.aborted || outputClosed.aborted) break;
  }
  process.stdin.destroy();
}

/** UTF-8, or UTF-16 behind its mark, as Windows tools write it. */
async function* decoded(chunks: AsyncIterable<Buffer>): AsyncGenerator<string> {
  let decoder: TextDecoder | undefined;
  for await (const chunk of chunks) {
    decoder ??= new TextDecoder({ fffe: "utf-16le", feff: "utf-16be" }[chunk.toString("hex", 0, 2)]);
    yield decoder.decode(chunk, { stream: true });
  }
  yield decoder?.decode() ?? "";
}

export async function readTerminal(session: Session): Promise<void> {
  // The prompt is no result, so it stays out of a redirected standard output.
  const screen = process.stdout.isTTY ? process.stdout : process.stderr;
  const completer: AsyncCompleter = (line, answer) =>
    void complete(session, line).then(
      (result) => answer(null, result),
      () => answer(null, [[], line]),
    );
  const editor = createInterface({
    input: process.stdin,
    output: screen,
    prompt: session.prompt,
    completer,
    history: readHistory().reverse(),
    historySize: MAX_HISTORY_LINES,
    signal: session.ended,
  });
  const isEditing = editor.terminal && process.env.TERM !== "dumb";
  const hidePrompt = isEditing ? showFooter(promptOf(editor, screen)) : () => {};
  let isOpen = true;
  let giveUp: (() => void) | undefined;
  const prompt = (text: string): void => {
    editor.setPrompt(text);
    if (isOpen) editor.prompt(true);
  };
  editor.once("close", () => {
    isOpen = false;
    hidePrompt();
  });
  editor.on("SIGINT", () => {
    if (giveUp) return giveUp();
    if (editor.line === "") return note('To leave, press Ctrl-D or type "hub exit".');
    editor.write(null, { ctrl: true, name: "e" });
    editor.write(null, { ctrl: true, name: "u" });
  });
  prompt(session.prompt);
  for await (const line of editor) {
    if (session.ended.aborted) break;
    prompt("");
    addToHistory(line);
    const givenUp = new Promise<never>((_, reject) => {
      giveUp = () => reject(new RingfenceError("stopped", "no longer waiting for that; it may still finish"));
    });
    await show(Promise.race([session.execute(line), givenUp]));
    giveUp = undefined;
    prompt(session.prompt);
  }
}

/** Resolves to whether the line succeeded. */
async function show(result: Promise<string | undefined>): Promise<boolean> {
  try {
    const text = await result;
    if (text !== undefined) print(text);
    return true;
  } catch (error) {
    reportFailure(error, false);
    return false;
  }
}

/** The prompt and what is typed at it, which may have wrapped. */
function promptOf(editor: Interface, screen: NodeJS.WriteStream): Footer {
  return {
    erase() {
      screen.write("\r");
      moveCursor(screen, 0, -editor.getCursorPos().rows);
      clearScreenDown(screen);
    },
    draw() {
      // Readline would begin by moving up over the rows that it last drew, and they are gone.
      Object.assign(editor, { prevRows: 0 });
      editor.prompt(true);
    },
  };
}

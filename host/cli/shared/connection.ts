import type { ControlClient, Gap, Stream } from "../../admin/client.js";
import type { DataFlag } from "./options.js";
import { note, outputClosed, outputDrained } from "./output.js";

/** The host that is running on the data folder. Throws `not-found` if none is. */
export async function connect({ data }: DataFlag): Promise<ControlClient> {
  return (await import("../../admin/client.js")).connect(data);
}

export function isGap(item: object): item is Gap {
  return "dropped" in item;
}

/** A stream's items, at the pace of whoever reads standard output, and for as long as they do. */
export async function* paced<Item extends object>(stream: Stream<Item>, json = false): AsyncGenerator<Item> {
  outputClosed.addEventListener("abort", () => stream.close());
  try {
    for await (const item of stream) {
      if (!isGap(item)) yield item;
      else note(json ? JSON.stringify(item) : `${item.dropped} lines were dropped, since they were read too slowly`);
      await outputDrained();
    }
  } finally {
    stream.close();
  }
}

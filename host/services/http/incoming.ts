import { IncomingMessage } from "node:http";

/** An HTTP token. */
export const HEADER_NAME = /^[\w!#$%&'*+.^`|~-]+$/;

const ABSOLUTE_FORM = /^https?:\/\/[^/?]*\/?/i;

/** Takes a request's body as it is parsed. */
export interface BodySink {
  chunk(bytes: Buffer): void;
  end(): void;
}

/** A request whose body goes straight to a sink. Going through the stream costs more than the call to the guest. */
export class Incoming extends IncomingMessage {
  sink: BodySink | null = null;
  /** Both as sent, still percent-encoded. They are set by `splitUrl`. */
  path = "";
  query = "";
  declare private asksToUpgrade: boolean;

  override push(chunk: Buffer | null): boolean {
    if (chunk === null) {
      this.sink?.end();
      return super.push(null);
    }
    this.sink?.chunk(chunk);
    return true;
  }

  /** Node's server reads and writes this. An offer of anything but WebSocket, such as h2c, is served as plain HTTP. */
  get upgrade(): boolean {
    return this.asksToUpgrade && this.method === "GET" && this.header("upgrade")?.toLowerCase() === "websocket";
  }

  set upgrade(asks: boolean) {
    this.asksToUpgrade = asks;
  }

  /** `name` is in lower case. */
  header(name: string): string | undefined {
    const value = this.headers[name];
    return typeof value === "string" ? value : undefined;
  }

  splitUrl(): void {
    let url = this.url as string;
    if (url[0] !== "/") url = url.replace(ABSOLUTE_FORM, "/");
    const mark = url.indexOf("?");
    this.path = mark < 0 ? url : url.slice(0, mark);
    if (mark >= 0) this.query = url.slice(mark + 1);
  }
}

import { Content } from "./body";
import { HttpRequest } from "./http/request";

/** A message to this service. It stays valid for as long as it is kept. */
@final
export class Message extends Content {
  /** The path it was sent to: the service's own, or one that it listens on. */
  target: string = "";
  command: string = "";
  /** The sender's path, stamped by the host. */
  sender: string = "";

  // Most handlers never read the cid, so one of the usual 16 bytes is kept here and decoded on demand.
  _cidStart: u64 = 0;
  _cidEnd: u64 = 0;
  private cidText: string | null = null;
  private request: HttpRequest | null = null;

  /** The correlation id, stamped by the host. */
  get cid(): string {
    if (this.cidText === null) {
      this.cidText = String.UTF8.decodeUnsafe(changetype<usize>(this) + offsetof<Message>("_cidStart"), 16);
    }
    return this.cidText!;
  }

  /** The HTTP request that it came from, which only the host can vouch for. Null outside HTTP. */
  get http(): HttpRequest | null {
    if (this.request === null && this._headers !== null) {
      const context = this._headers!.get("ringfence-http");
      if (context !== null) this.request = new HttpRequest(this, context);
    }
    return this.request;
  }

  /** For the SDK's own use. */
  _liftCid(start: usize, length: u32): void {
    if (length === 16) {
      this._cidStart = load<u64>(start);
      this._cidEnd = load<u64>(start, 8);
    } else {
      this.cidText = String.UTF8.decodeUnsafe(start, length);
    }
  }
}

import { Content } from "./body";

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

  /** The correlation id, stamped by the host. */
  get cid(): string {
    if (this.cidText === null) {
      this.cidText = String.UTF8.decodeUnsafe(changetype<usize>(this) + offsetof<Message>("_cidStart"), 16);
    }
    return this.cidText!;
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

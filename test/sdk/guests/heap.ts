import { Message, on, Reply } from "ringfence/guest-sdk";

export * from "ringfence/guest-sdk/exports";

const SLOTS = 2000;
const slots = new Array<Uint8Array | null>(SLOTS);
let state: u32 = 1;

function below(bound: u32): i32 {
  state = state * 1664525 + 1013904223;
  return (state >>> 8) % bound;
}

/** Replaces random buffers with ones of random sizes, and tells how many were not as it had left them. */
on("churn", (message: Message): Reply => {
  let wrong = 0;
  for (let left = i32.parse(message.text()); left > 0; left--) {
    const slot = below(SLOTS);
    const old = slots[slot];
    for (let at = 0; old !== null && at < old.length; at++) if (old[at] !== <u8>(slot | 1)) wrong++;
    const fresh = new Uint8Array(below(5000) === 0 ? below(40000) : below(600));
    for (let at = 0; at < fresh.length; at++) if (fresh[at] !== 0) wrong++;
    slots[slot] = fresh.fill(slot | 1);
  }
  return Reply.text(wrong.toString());
});

/** Fills megabytes with small objects, drops them in random order, then asks for most of that room in one piece. */
on("swap", (message: Message): Reply => {
  const bytes = i32.parse(message.text()) << 20;
  const small = new StaticArray<ArrayBuffer | null>(bytes >> 8);
  for (let at = 0; at < small.length; at++) small[at] = new ArrayBuffer(230);
  for (let left = 400; left > 0; left--) small[below(small.length)] = null;
  __collect();
  small.fill(null);
  __collect();
  // A full store of kept blocks is emptied in any case, so some are taken from it.
  for (let at = 0; at < 8; at++) small[at] = new ArrayBuffer(230);
  return Reply.text(new ArrayBuffer(bytes - (bytes >> 2)).byteLength.toString());
});

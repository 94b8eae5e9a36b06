// Five kinds of work. Each takes a size and returns a checksum.

export * from "ringfence/guest-sdk/exports";
export { byteLoop } from "./byte-loop";
export { division } from "./division";
export { json } from "./json";
export { mapsAndStrings } from "./maps-and-strings";
export { recursion } from "./recursion";

import type { Opener } from "../built-in.js";

export const open: Opener = () => ({ paths: { "/services/http": {} } });

// Fernet tokens. The keys stay in the host: a guest sends it bytes and gets bytes back.

import { Headers } from "./headers";
import { Reply } from "./reply";
import { invoke } from "./send";

const CRYPTO = "/services/crypto";

export class EncryptOptions {
  /** A service that was mounted under a key of its own. The default uses the app's key. */
  service: string = CRYPTO;
}

export class DecryptOptions extends EncryptOptions {
  /** A token that is older is `invalid`. 0 takes any age. */
  ttlSeconds: u32 = 0;
}

/** The reply's text is a token that only this app can read. Needs the contact `/services/crypto`. */
export function encrypt<T = string>(body: T, options: EncryptOptions = new EncryptOptions()): Reply {
  return invoke<T>(options.service, "encrypt", body);
}

/** The reply is what was encrypted, or `invalid` if the token is malformed, changed, expired or another app's. */
export function decrypt(token: string, options: DecryptOptions = new DecryptOptions()): Reply {
  return send("decrypt", token, options);
}

/** The reply's text is a token of the same content and age, under the newest key. */
export function rotateToken(token: string, options: DecryptOptions = new DecryptOptions()): Reply {
  return send("rotate", token, options);
}

function send(command: string, token: string, options: DecryptOptions): Reply {
  const headers = new Headers();
  if (options.ttlSeconds > 0) headers.add("ttl-seconds", options.ttlSeconds.toString());
  return invoke(options.service, command, token, { headers });
}

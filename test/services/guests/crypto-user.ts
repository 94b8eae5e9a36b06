import { decrypt, encrypt, Message, on, Reply, rotateToken } from "ringfence/guest-sdk";

export * from "ringfence/guest-sdk/exports";

function service(message: Message): string {
  const path = message.headers.get("service");
  return path === null ? "/services/crypto" : path;
}

on("encrypt", (message: Message): Reply => encrypt(message.bytes(), { service: service(message) }));

on("decrypt", (message: Message): Reply => {
  const ttl = message.headers.get("ttl");
  return decrypt(message.text(), { service: service(message), ttlSeconds: ttl === null ? 0 : u32.parse(ttl) });
});

on("rotate", (message: Message): Reply => rotateToken(message.text()));

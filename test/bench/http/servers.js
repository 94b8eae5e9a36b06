// Runs the Node server named by the first argument, in a process of its own, and tells its parent the URL.

import { once } from "node:events";
import { createServer } from "node:http";
import { fileURLToPath } from "node:url";

const servers = {
  async ringfence() {
    const { createHost } = await import("../../../dist/index.js");
    const host = await createHost({ port: 0, data: process.argv[3] });
    await host.spawn({ module: fileURLToPath(new URL("echo.ts", import.meta.url)), listen: "/echo" });
    await host.invoke("/services/http", "spawn", { route: "/echo", echo: "/echo" });
    return host.url;
  },

  async bare() {
    const server = createServer((request, response) => {
      const chunks = [];
      request.on("data", (chunk) => chunks.push(chunk));
      request.on("end", () => {
        const body = chunks.length === 1 ? chunks[0] : Buffer.concat(chunks);
        response.writeHead(200, ["Content-Type", "application/json", "Content-Length", body.length]).end(body);
      });
    });
    await once(server.listen(0, "127.0.0.1"), "listening");
    return `http://127.0.0.1:${server.address().port}`;
  },
};

process.on("disconnect", () => process.exit());
process.send(await servers[process.argv[2]]());

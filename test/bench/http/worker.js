import module from "./echo.wasm";

const { memory, input, echo } = new WebAssembly.Instance(module).exports;
const bytes = new Uint8Array(memory.buffer);

export default {
  async fetch(request) {
    const body = new Uint8Array(await request.arrayBuffer());
    bytes.set(body, input());
    const start = echo(body.length);
    return new Response(bytes.slice(start, start + body.length), { headers: { "content-type": "application/json" } });
  },
};

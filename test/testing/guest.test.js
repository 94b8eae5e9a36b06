import { RingfenceError } from "ringfence";
import { startGuest } from "ringfence/testing";
import { expect, onTestFinished, test } from "vitest";
import { failure } from "../support/host.js";

const CART = new URL("guests/cart.ts", import.meta.url);
const SOLD = Array.from({ length: 200 }, (_, item) => ({ target: "/audit", command: "sold", text: String(item) }));

async function start(options) {
  const guest = await startGuest(CART, options);
  onTestFinished(() => guest.close());
  return guest;
}

test("fakes answer the guest, and all that it sent is there with its reply", async () => {
  const charge = async (message) => ({ charged: message.json().cents, by: message.sender });
  const cart = await start({ listen: "/cart", contacts: { "*billing": { charge }, "/audit": () => {} } });
  expect(cart.logs).toMatchObject([{ path: "/cart", text: "open at /cart" }]);
  for (let round = 1; round <= 20; round++) {
    expect((await cart.invoke("checkout", { cents: 5 })).json()).toEqual({ charged: 5, by: "/cart" });
    expect(cart.sent).toHaveLength(201 * round);
  }
  expect(cart.sent.slice(0, 201)).toEqual([
    { target: "/cart/billing", command: "charge", text: '{"cents":5}' },
    ...SOLD,
  ]);
});

test("a fake chooses its error, and what has no fake is denied", async () => {
  const busy = () => Promise.reject(new RingfenceError("busy", "later"));
  const declined = async (contacts) => (await (await start({ contacts })).invoke("checkout")).text();
  expect(await declined({ "*billing": busy })).toBe("declined: busy");
  expect(await declined({ "*billing": { refund: busy } })).toBe("declined: unknown-command");
  expect(await declined({ "*billing": true })).toBe("declined: not-found");
  expect(await declined({})).toBe("declined: denied");
});

test("a built-in can be faked", async () => {
  const cart = await start({ contacts: { "/services/kv": { get: () => "plenty" } } });
  expect((await cart.invoke("stock", "tea")).text()).toBe("plenty");
});

test("a script uses the real keys, and publishes to a fake", async () => {
  const contacts = { "/services/kv": true, "/ledger": () => {} };
  const counter = await startGuest(new URL("guests/counter.js", import.meta.url), { contacts });
  onTestFinished(() => counter.close());
  expect((await counter.invoke("count")).text()).toBe("1");
  await expect.poll(() => counter.sent).toEqual([{ target: "/ledger", command: "counted", text: "1" }]);
});

test("settle waits for work that goes on after a reply, a fake's included", async () => {
  const slowly = () => new Promise((resolve) => setTimeout(resolve, 50));
  let audited = 0;
  const cart = await start({ contacts: { "*billing": slowly, "/audit": () => slowly().then(() => audited++) } });
  await cart.invoke("later");
  await cart.settle();
  expect(cart.sent.slice(1)).toEqual(SOLD);
  expect(audited).toBe(SOLD.length);
});

test("limits hold, and exports are no commands", async () => {
  const cart = await start({ limits: { cpuMs: 200 } });
  expect((await failure(cart.invoke("spin"))).code).toBe("cpu-limit");
  expect((await failure(cart.invoke("total"))).code).toBe("unknown-command");
});

test.each([
  [{ contact: {} }, 'did you mean "contacts"?'],
  [{ contacts: ["/audit"] }, "expected fakes by path"],
  [{ contacts: { "/audit": { sold: "ok" } } }, "expected a function"],
  [{ contacts: { "/services/wasm": () => {} } }, "cannot be faked"],
])("%j is refused", async (options, message) => {
  expect(await failure(startGuest(CART, options))).toMatchObject({
    code: "invalid",
    message: expect.stringContaining(message),
  });
});

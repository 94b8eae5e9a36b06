on("count", async () => {
  const count = (await broker.invoke("/services/kv", "increment", { key: "n" })).text();
  await broker.publish("/ledger", "counted", count);
  return count;
});

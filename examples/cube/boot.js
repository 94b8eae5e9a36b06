// A cube that turns on each tick, and changes colour when it is clicked.

const COLORS = ["#2dd4bf", "#f59e0b", "#f43f5e", "#818cf8"];
const BOX = `${broker.path}/box`;
let clicks = 0;

const draw = (fragment) => broker.invoke("/services/view", "frag", { fragment });

on("tick", async (message) => {
  await draw({ path: BOX, ypr: [message.json().tick * 0.02, 0.3, 0] });
});

on("pointer", async (message) => {
  const { type, node } = message.json();
  if (type === "click" && node === BOX) await draw({ path: BOX, color: COLORS[++clicks % COLORS.length] });
});

// An echo gets keys too, and an event that nobody handles is logged.
on("key", () => {});

await draw({ path: BOX, kind: "cube", whd: [1.8, 1.8, 1.8], color: COLORS[0] });
await draw({ path: "*hint", kind: "text", text: "Click the cube", whd: [1, 0.3, 1], xyz: [0, -2, 0] });

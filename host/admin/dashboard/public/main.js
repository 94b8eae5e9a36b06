import { session } from "./api.js";
import { census } from "./census.js";
import { element, render } from "./dom.js";
import { card, field, problem } from "./parts.js";

/** Each page, and the tab that it is under. A page's file exports `show(root, query, signal)`. */
const TABS = new Map([
  ["services", "services"],
  ["service", "services"],
  ["graph", "graph"],
  ["logs", "logs"],
  ["call", "call"],
  ["topics", "topics"],
  ["topic", "topics"],
  ["http", "http"],
  ["view", "view"],
]);

const main = document.querySelector("main");
let visit = new AbortController();
let isLocked = false;

/** Ends the page that is showing, and returns the root and the signal of the next. */
function turnPage() {
  visit.abort();
  visit = new AbortController();
  const root = element("div.page");
  main.replaceChildren(root);
  return { root, signal: visit.signal };
}

async function navigate() {
  if (location.hash.startsWith("#token=")) return unlock(location.hash);
  if (isLocked) return;
  const [typed, search] = location.hash.slice(2).split("?");
  const name = TABS.has(typed) ? typed : "services";
  for (const tab of document.querySelectorAll("nav a"))
    tab.ariaCurrent = tab.hash === `#/${TABS.get(name)}` ? "page" : null;
  const { root, signal } = turnPage();
  try {
    const { show } = await import(`./pages/${name}.js`);
    if (!signal.aborted) await show(root, Object.fromEntries(new URLSearchParams(search)), signal);
  } catch (error) {
    root.append(problem(error));
  }
}

/** Keeps the token for this tab alone, and takes it out of the address bar. */
async function unlock(text) {
  sessionStorage.setItem("token", encodeURIComponent(text.trim().replace(/^.*#token=/, "")));
  if (location.hash.startsWith("#token=")) history.replaceState(null, "", "#/services");
  if (isLocked) {
    isLocked = false;
    await census.refresh();
  }
  await navigate();
}

function lock() {
  if (isLocked) return;
  isLocked = true;
  const input = element("input", { type: "password", required: true, autocomplete: "off" });
  const onsubmit = (event) => {
    event.preventDefault();
    unlock(input.value);
  };
  const why = sessionStorage.getItem("token") ? "That token is not this host's: each start makes a new one. " : "";
  const form = element(
    "form",
    { onsubmit },
    element("p", {}, why, "Open the link that ", element("code", {}, "ringfence up"), " printed, or paste it here."),
    field("Link or token", input),
    element("div.tools", {}, element("button.primary", {}, "Open")),
  );
  turnPage().root.append(element("div.gate", {}, card("This dashboard needs its token", null, form)));
}

function showConnection() {
  const connection = document.querySelector("#connection");
  const state = isLocked ? "Locked" : census.error ? "Disconnected" : "Live";
  connection.className = state.toLowerCase();
  connection.title = census.error?.message ?? "";
  render(connection, state);
}

session.addEventListener("locked", lock);
census.addEventListener("change", showConnection);
addEventListener("hashchange", navigate);
navigate();
census.start();

import { get, identify, isAway, key, may } from "./api.js";
import { h, show, sleep, unlessExpected } from "./dom.js";
import { components, operations } from "./views/components.js";
import { connections } from "./views/connections.js";
import { editor } from "./views/editor.js";
import { backends, deliveries, notifications, recipes, waiting } from "./views/lists.js";
import { run } from "./views/run.js";
import { runs } from "./views/runs.js";
import { signIn } from "./views/sign-in.js";
import { state } from "./views/state.js";

const LISTS = {
  runs,
  waiting,
  recipes,
  components,
  connections,
  state,
  notifications,
  deliveries,
  backends,
  "new-recipe": editor,
};
const SINGLES = { runs: run, recipes: editor, components: operations };

const main = document.querySelector("main");
let current = null;

async function navigate() {
  if (location.hash.startsWith("#key=")) {
    key.set(decodeURIComponent(location.hash.slice(5)));
    history.replaceState(null, "", "#/runs");
  }
  const [path, search] = location.hash.replace(/^#\/?/, "").split("?");
  const [section, id] = (path || "runs").split("/").map(decodeURIComponent);
  const query = Object.fromEntries(new URLSearchParams(search));
  if (key.get() && current?.path === path && current.page.onQuery) return current.page.onQuery(query);

  current?.controller.abort();
  const controller = new AbortController();
  const page = { id, query, signal: controller.signal };
  const isFirst = !current;
  current = { path, page, controller };
  document.body.classList.toggle("signed-out", !key.get());
  for (const link of document.querySelectorAll("#top nav a"))
    link.ariaCurrent = link.hash === `#/${section}` ? "page" : null;
  const views = id ? SINGLES : LISTS;
  const view = !key.get() ? signIn : Object.hasOwn(views, section) ? views[section] : null;
  const content = await build(view, page).catch(failure(page));
  if (page.signal.aborted) return;
  show(main, content);
  document.title = `${main.querySelector("h1")?.textContent} · Stockpot`;
  if (!isFirst) main.focus({ preventScroll: true });
}

async function build(view, page) {
  if (!view) throw new Error("There is no such page.");
  if (view !== signIn) await identify(page.signal);
  document.getElementById("connections").hidden = !may("admin");
  return view(page);
}

const failure = (page) => (error) => {
  page.onQuery = null;
  if (error.status === 0) sleep(2_000).then(() => page.signal.aborted || navigate());
  return h("section", {}, h("h1", {}, "This page cannot be shown"), h("p", { class: "problem" }, error.message));
};

function setTheme(theme) {
  document.documentElement.dataset.theme = theme;
  document.getElementById("theme").textContent = theme === "dark" ? "Light theme" : "Dark theme";
}

function signOut() {
  if (!key.get()) return;
  key.set(null);
  navigate();
}

setTheme(
  localStorage.getItem("stockpot.theme") ?? (matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light"),
);
document.getElementById("theme").addEventListener("click", () => {
  setTheme(document.documentElement.dataset.theme === "dark" ? "light" : "dark");
  localStorage.setItem("stockpot.theme", document.documentElement.dataset.theme);
});
document.getElementById("skip").addEventListener("click", () => main.focus());
document.getElementById("sign-out").addEventListener("click", signOut);
addEventListener("signed-out", signOut);
addEventListener("signed-in", navigate);
addEventListener("hashchange", navigate);
setInterval(() => key.get() && isAway() && get(["whoami"]).catch(unlessExpected), 2_000);
navigate();

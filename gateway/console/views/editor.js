import { call, get, may } from "../api.js";
import { button, h, route, show, throttled, toast } from "../dom.js";
import { addresses } from "../parts/addresses.js";
import { graphView } from "../parts/graph.js";
import { offerToStart } from "../parts/start.js";
import { when } from "../parts/words.js";

const STARTER = `name: greeting
inputs:
  who: {type: string, default: world}
nodes:
  greet: {use: set, with: {value: "Hello, {{ input.who }}!"}}
  tell: {use: notify, after: greet, with: {title: "{{ data }}"}}
`;

export async function editor({ id, query, signal }) {
  const stored = id && (await get(["recipes", id], { version: query.version }, signal));
  const { versions } = id ? await get(["recipes", id, "versions"], {}, signal) : { versions: [] };
  const draftKey = `stockpot.draft ${id ?? ""} ${stored?.version ?? ""}`;
  const saved = stored?.source ?? STARTER;
  const [gutter, verdict, preview] = [
    h("div", { class: "gutter", "aria-hidden": "true" }),
    h("div", { role: "status" }),
    h("div", { class: "card" }),
  ];
  const text = h("textarea", { class: "code", spellcheck: "false", wrap: "off", "aria-label": "The recipe, as YAML" });
  text.value = sessionStorage.getItem(draftKey) ?? saved;
  let marked = new Set();

  function number() {
    show(
      gutter,
      text.value
        .split("\n")
        .map((_, index) =>
          h("div", { class: marked.has(index + 1) && "marked" }, marked.has(index + 1) && "● ", index + 1),
        ),
    );
    gutter.scrollTop = text.scrollTop;
  }

  function goTo({ line = 1, column = 1 }) {
    const before = text.value.split("\n").slice(0, line - 1);
    const at = before.join("\n").length + (line > 1) + column - 1;
    text.focus();
    text.setSelectionRange(at, at);
    text.scrollTop = gutter.children[Math.max(line - 5, 0)].offsetTop - gutter.firstChild.offsetTop;
  }

  function report(problems, kind, heading) {
    marked = new Set(problems.map((each) => each.line));
    const item = (each) =>
      h("li", {}, each.line && button(`Line ${each.line}`, () => goTo(each), { class: "quiet" }), " ", each.message);
    show(verdict, h("div", { class: kind }, h("p", {}, heading), h("ul", {}, problems.map(item))));
    number();
  }

  async function check() {
    try {
      const checked = await call("POST", ["graph"], { body: text.value, signal });
      report(checked.warnings, "fine", checked.warnings.length ? "✓ Valid, with warnings:" : "✓ Valid.");
      show(preview, graphView(checked.drawing).element).classList.remove("stale");
      return checked;
    } catch (error) {
      if (error.status !== 422) throw error;
      report(
        error.problems,
        "problem",
        `✕ ${error.problems.length === 1 ? "1 problem" : `${error.problems.length} problems`}:`,
      );
      preview.classList.add("stale");
    }
  }

  async function save() {
    const checked = await check();
    if (!checked) throw new Error("It was not saved: it has problems.");
    if (!id && checked.name === "unnamed") throw new Error("Give it a name first, as in `name: my-recipe`.");
    const name = id ?? checked.name;
    if (!id && (await get(["recipes"])).recipes.some((each) => each.name === name)) {
      throw new Error(`There is already a recipe ${name}. Choose another name, or open that one to change it.`);
    }
    const { version } = await call("PUT", ["recipes", name], { body: text.value });
    sessionStorage.removeItem(draftKey);
    toast(`${name} is at version ${version}.`);
    location.hash = route(["recipes", name], { version });
  }

  async function run() {
    if (text.value !== saved.replaceAll("\r\n", "\n"))
      throw new Error("Save your changes first: a run uses the stored version.");
    await offerToStart(id, stored.version);
  }

  const checkSoon = throttled(check, 400, signal);
  text.addEventListener("scroll", () => (gutter.scrollTop = text.scrollTop));
  text.addEventListener("input", () => {
    sessionStorage.setItem(draftKey, text.value);
    number();
    checkSoon();
  });
  number();
  checkSoon();
  const options = versions.map((each) =>
    h(
      "option",
      { value: each.version, selected: each.version === stored.version },
      `Version ${each.version}, ${when(each.createdAt).textContent}`,
    ),
  );
  const onchange = ({ target }) => (location.hash = route(["recipes", id], { version: target.value }));
  const tools = [
    id && h("select", { "aria-label": "Version", onchange }, options),
    may("admin") && button("Save", save, { class: "primary" }),
    id && may("run") && button("Run…", run),
  ];
  return [
    h("header", { class: "head" }, h("h1", {}, id ?? "New recipe"), h("div", { class: "row" }, tools)),
    stored && addresses(id, stored.recipe),
    h("div", { class: "halves" }, h("div", {}, h("div", { class: "editor" }, gutter, text), verdict), preview),
  ];
}

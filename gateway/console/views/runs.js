import { get, may } from "../api.js";
import { button, h, route, show, toast } from "../dom.js";
import { startDemo } from "../parts/start.js";
import { pagedTable } from "../parts/table.js";
import { badge, elapsed, runLink, subjectOf, titleOf, when } from "../parts/words.js";

const STATUSES = ["pending", "running", "paused", "completed", "failed", "canceled"];

const welcome = () => [
  h("h2", {}, "Nothing has run yet"),
  h(
    "p",
    {},
    "The demo fetches some users, waits on a durable timer, checks what came back and takes one of two branches.",
  ),
  h(
    "p",
    { class: "row" },
    may("run") && button("Run the demo", startDemo, { class: "primary" }),
    may("admin") && h("a", { class: "button", href: "#/new-recipe" }, "Write a recipe"),
  ),
];

const cells = (run) => [
  runLink(run.id),
  [
    titleOf(run),
    run.version && h("span", { class: "muted" }, ` v${run.version}`),
    run.parentRunId && h("span", { class: "muted" }, " (child)"),
  ],
  badge(run.status),
  when(run.createdAt),
  run.finishedAt && elapsed(run),
  h(
    "span",
    { class: "clipped" },
    run.error?.message ?? (run.waits.length > 0 && `Waiting for ${run.waits.slice(0, 2).map(subjectOf).join(", ")}`),
  ),
];

export async function runs(page) {
  const { recipes } = await get(["recipes"], {}, page.signal);
  const [list, parent] = [h("div"), h("span")];
  let query = page.query;
  let listing = null;

  const filter = (name, label, choices) => {
    const onchange = ({ target }) => (location.hash = route(["runs"], { ...query, [name]: target.value }));
    const select = h(
      "select",
      { name, onchange },
      h("option", { value: "" }, "Any"),
      choices.map((each) => h("option", {}, each)),
    );
    return h("label", { class: "row" }, label, select);
  };
  const filters = [
    filter("status", "Status", STATUSES),
    filter(
      "recipe",
      "Recipe",
      recipes.map((each) => each.name),
    ),
  ];

  async function load() {
    listing?.abort();
    listing = new AbortController();
    const { status, recipe, parentRunId } = query;
    for (const { lastChild: select } of filters) select.value = query[select.name] ?? "";
    show(parent, parentRunId && ["Children of ", runLink(parentRunId)]);
    const rows = await pagedTable({
      resource: "runs",
      query: { status, recipe, parentRunId, brief: true },
      headers: ["Run", "Recipe", "Status", "Created", "Took", "Note"],
      cells,
      empty: status || recipe || parentRunId ? "No run fits these filters." : welcome(),
      signal: AbortSignal.any([page.signal, listing.signal]),
    });
    show(list, rows);
  }

  page.onQuery = (changed) =>
    load((query = changed)).catch((error) => error.name === "AbortError" || toast(error.message, true));
  await load();
  return [h("header", { class: "head" }, h("h1", {}, "Runs"), h("div", { class: "row" }, parent, filters)), list];
}

import { may, post } from "../api.js";
import { button, h, route, toast } from "../dom.js";
import { sendButton } from "../parts/events.js";
import { offerToStart } from "../parts/start.js";
import { pagedTable } from "../parts/table.js";
import { badge, runLink, subjectOf, when } from "../parts/words.js";

export const head = (title, ...tools) => h("header", { class: "head" }, h("h1", {}, title), h("div", { class: "row" }, tools));

export const waiting = async ({ signal }) => [
  head("Waiting"),
  await pagedTable({
    resource: "waits",
    headers: ["Run", "Node", "Waits for", "Message", "Expires", ...(may("run") ? ["Event"] : [])],
    cells: (wait) => [
      runLink(wait.runId, wait.nodeId),
      h("code", {}, wait.nodeId),
      h("span", { class: "message" }, subjectOf(wait)),
      h("span", { class: "clipped" }, wait.message),
      when(wait.expiresAt) ?? "never",
      ...(may("run") ? [sendButton(wait)] : []),
    ],
    empty: "Nothing is waiting for a callback, an event or a person.",
    signal,
  }),
];

export const recipes = async ({ signal }) => [
  head("Recipes", may("admin") && h("a", { class: "button primary", href: "#/new-recipe" }, "New recipe")),
  await pagedTable({
    resource: "recipes",
    headers: ["Name", "Version", "Description", "Stored", "Runs"],
    cells: ({ name, version, description, createdAt }) => [
      h("a", { href: route(["recipes", name]) }, name),
      version,
      description,
      when(createdAt),
      h(
        "span",
        { class: "row" },
        may("run") && button("Run…", () => offerToStart(name), { "aria-label": `Run ${name}` }),
        h("a", { href: route(["runs"], { recipe: name }) }, "Past runs"),
      ),
    ],
    empty: ["No recipe is stored. Write one here, or use ", h("code", {}, "stockpot push"), "."],
    signal,
  }),
];

export const notifications = async ({ signal }) => [
  head("Notifications"),
  await pagedTable({
    resource: "notifications",
    headers: ["When", "Level", "Title", "Message", "Run"],
    cells: (each) => [
      when(each.createdAt),
      each.level,
      h("strong", {}, each.title),
      h("span", { class: "message" }, each.message),
      runLink(each.runId, each.nodeId),
    ],
    empty: ["There are none. A ", h("code", {}, "notify"), " node leaves one here."],
    signal,
  }),
];

export async function deliveries({ query, signal }) {
  const again = (id) => () => post(["deliveries", id, "redeliver"]).then(() => toast("It is being sent again."));
  const other = query.all
    ? h("a", { href: "#/deliveries" }, "Show only the failed")
    : h("a", { href: "#/deliveries?all=1" }, "Show all");
  const rows = await pagedTable({
    resource: "deliveries",
    query: { state: query.all ? null : "failed" },
    headers: ["Run", "To", "State", "Attempts", "Last error", "Redelivery"],
    cells: (each) => [
      runLink(each.runId),
      each.url,
      badge(each.state),
      each.attempts,
      each.lastError,
      may("run") && each.state !== "pending" && button("Send again", again(each.id)),
    ],
    empty: query.all ? "No run has had a finalCallbackUrl." : "No delivery has failed.",
    signal,
  });
  return [head(query.all ? "Deliveries" : "Failed deliveries", other), rows];
}

export const backends = async ({ signal }) => [
  head("Agent backends"),
  await pagedTable({
    resource: "backends",
    headers: ["Name", "Adapter", "In use", "Health", "Capabilities"],
    cells: (each) => [
      each.name,
      each.adapter,
      `${each.inUse} of ${each.capacity}`,
      badge(each.health),
      each.capabilities.join(", "),
    ],
    empty: "The operator has set up none.",
    signal,
  }),
];

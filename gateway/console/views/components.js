// What `use` can name. A connector may have a thousand operations, so each has a page of its own.

import { get } from "../api.js";
import { h, route, show } from "../dom.js";
import { table } from "../parts/table.js";
import { count, when } from "../parts/words.js";
import { head } from "./lists.js";

const MOST_CARDS = 40;

const typeOf = (schema) =>
  schema.enum?.join(" | ") ??
  schema.anyOf
    ?.filter((each) => each.type !== "null")
    .map(typeOf)
    .join(" or ") ??
  (schema.$ref ? "object" : [schema.type ?? "any"].flat().filter((each) => each !== "null").join(" or "));

// An operation's setting is "what its document says, or anything".
const outlineIn = ({ anyOf }) => (anyOf?.length === 2 && Object.keys(anyOf[1]).length === 0 ? anyOf[0] : null);

const rowsOf = ({ properties = {}, required = [] }, prefix = "") =>
  Object.entries(properties).flatMap(([key, schema]) => [
    [
      h("code", {}, prefix + key),
      typeOf(outlineIn(schema) ?? schema),
      required.includes(key) ? "required" : schema.default != null && typeof schema.default !== "object" && JSON.stringify(schema.default),
    ],
    ...(prefix + key === "body" ? rowsOf(outlineIn(schema) ?? {}, "body.") : []),
  ]);

function componentCard({ name, category, description, settings, slots, request }) {
  const rows = rowsOf(settings);
  return h(
    "section",
    { class: "card" },
    h("h2", {}, name, " ", h("small", { class: "muted" }, category)),
    request && h("p", {}, h("code", { class: "message" }, request)),
    h("p", {}, description),
    rows.length > 0 && table(["Setting", "Type", "Default"], rows),
    h("p", { class: "muted" }, `Slots: ${slots.join(", ")}`),
  );
}

const connectorCells = ({ name, title, version, server, operations, updatedAt }) => [
  h("a", { href: route(["components", name]) }, name),
  `${title} ${version}`,
  server ?? h("em", {}, "its connection's"),
  count(operations),
  when(updatedAt),
];

export async function components({ signal }) {
  const [own, { connectors }] = await Promise.all([
    get(["components"], { operations: false }, signal),
    get(["connectors"], {}, signal),
  ]);
  return [
    head("Components"),
    connectors.length > 0 && table(["Connector", "API", "Server", "Operations", "Stored"], connectors.map(connectorCells)),
    h("div", { class: "cards" }, own.components.map(componentCard)),
  ];
}

export async function operations({ id, signal }) {
  const [listed, connector] = await Promise.all([get(["components"], { connector: id }, signal), get(["connectors", id], {}, signal)]);
  const requests = new Map(connector.operations.map(({ name, method, path }) => [name, `${method} ${path}`]));
  const all = listed.components.map((each) => ({ ...each, request: requests.get(each.name) }));
  const [cards, tally] = [h("div", { class: "cards" }), h("p", { class: "muted", role: "status" })];
  function narrow(text) {
    const words = text.toLowerCase().split(/\s+/);
    const found = all.filter((each) => words.every((word) => `${each.name} ${each.request} ${each.description}`.toLowerCase().includes(word)));
    show(tally, `Showing ${Math.min(found.length, MOST_CARDS)} of ${count(all.length)} operations`);
    show(cards, found.slice(0, MOST_CARDS).map(componentCard));
  }
  narrow("");
  const search = { type: "search", placeholder: "Find an operation", "aria-label": "Find an operation" };
  return [head(`Connector ${id}`, h("input", { ...search, oninput: ({ target }) => narrow(target.value) })), tally, cards];
}

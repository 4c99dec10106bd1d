// What `state` and `dedupe` remember between runs.

import { call, may } from "../api.js";
import { button, h, route, toast } from "../dom.js";
import { dialog } from "../parts/form.js";
import { pagedTable } from "../parts/table.js";
import { valueView } from "../parts/value.js";
import { count, when } from "../parts/words.js";

const SHORT = 60;

function ownerOf({ recipe, scope }) {
  if (recipe) return `the recipe ${recipe}`;
  return scope === "tenant" ? "the tenant" : "every recipe";
}

function offerToClear({ recipe, scope, key }) {
  const what = key === undefined ? "All the state" : ["What is under the key ", h("code", {}, key)];
  const warning = [
    h("p", { class: "message" }, what, ` of ${ownerOf({ recipe, scope })} is forgotten for good.`),
    h("p", {}, "A dedupe that has forgotten its items takes them as new."),
  ];
  dialog("Clear this state?", warning, {
    Clear: () => call("DELETE", ["state"], { query: { recipe, scope, key } }).then(() => toast("Cleared.")),
  });
}

function contentOf({ kind, key, value, count: items }) {
  if (kind === "dedupe") return h("span", { class: "muted" }, `${count(items)} ${items === 1 ? "item" : "items"} seen`);
  const text = JSON.stringify(value);
  if (text.length <= SHORT) return h("code", {}, text);
  const whole = () => dialog(key, [h("h3", {}, "Value"), valueView(value)], {});
  return [h("code", {}, `${text.slice(0, SHORT)}…`), " ", button("Show all", whole, { class: "quiet" })];
}

function cells(entry) {
  const { recipe, scope, key } = entry;
  const clear = { "aria-label": `Clear ${key}`, "data-key": JSON.stringify([recipe, key]) };
  return [
    h("a", { href: route(["state"], recipe ? { recipe } : { scope }) }, recipe ?? h("em", {}, "the tenant")),
    h("code", { class: "message" }, key),
    contentOf(entry),
    when(entry.updatedAt),
    when(entry.expiresAt) ?? "never",
    ...(may("admin") ? [button("Clear…", () => offerToClear(entry), clear)] : []),
  ];
}

export async function state({ query: { recipe, scope }, signal }) {
  const rows = await pagedTable({
    resource: "state",
    query: { recipe, scope },
    headers: ["Belongs to", "Key", "Value", "Changed", "Expires", ...(may("admin") ? ["Clearing"] : [])],
    cells,
    turns: ["Previous", "Next"],
    empty: "Nothing is remembered. What state and dedupe nodes keep between runs shows here.",
    signal,
  });
  const isNarrowed = Boolean(recipe || scope);
  const tools = isNarrowed && [
    h("a", { href: "#/state" }, "Show all state"),
    may("admin") && button("Clear all of it…", () => offerToClear({ recipe, scope })),
  ];
  const title = isNarrowed ? `State of ${ownerOf({ recipe, scope })}` : "State";
  return [h("header", { class: "head" }, h("h1", {}, title), h("div", { class: "row" }, tools)), rows];
}

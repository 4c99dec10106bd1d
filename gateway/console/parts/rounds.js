// A conversation with a model: what it said in each round, the tools that it called, and what came of each.

import { get } from "../api.js";
import { button, h, showIfChanged } from "../dom.js";
import { valueView } from "./value.js";
import { badge, count, nodeLink, runLink } from "./words.js";

const PAGE = 20;

const tokens = (usage) =>
  usage?.input_tokens != null && `${count(usage.input_tokens)} tokens in, ${count(usage.output_tokens ?? 0)} out`;

function callView(runId, { name, arguments: given, nodeId, status, childRunId, result, error }) {
  return h(
    "div",
    { class: "call" },
    h(
      "p",
      { class: "row" },
      h("code", {}, nodeId ? nodeLink(runId, nodeId, name) : name),
      badge(nodeId ? status : "not made"),
      childRunId && h("span", { class: "muted" }, "run ", runLink(childRunId)),
    ),
    h("pre", { tabindex: 0 }, typeof given === "string" ? given : JSON.stringify(given)),
    error && h("p", { class: "problem" }, error),
    status === "completed" && h("details", {}, h("summary", {}, "Result"), valueView(result)),
  );
}

function roundView(runId, { number, nodeId, status, text, usage, error, calls }) {
  return [
    h(
      "p",
      { class: "row" },
      h("strong", {}, nodeLink(runId, nodeId, `Round ${number}`)),
      status !== "completed" && badge(status),
      h("span", { class: "muted" }, tokens(usage)),
    ),
    text && h("p", { class: "said" }, text),
    error && h("p", { class: "problem" }, error),
    calls.map((call) => callView(runId, call)),
  ];
}

export function roundsView(runId, path, signal) {
  const [list, paging] = [h("ol", { class: "rounds" }), h("p", { class: "row" })];
  const items = new Map(); // by number, so that a round which has not changed keeps what is open in it
  let last = null;

  async function load(upTo = last) {
    last = upTo;
    const page = await get(["runs", runId, "nodes", path, "rounds"], { last, limit: PAGE }, signal);
    const shown = page.rounds.map((round) => {
      if (!items.has(round.number)) items.set(round.number, h("li"));
      showIfChanged(items.get(round.number), round, () => roundView(runId, round));
      return items.get(round.number);
    });
    for (const item of [...list.children]) if (!shown.includes(item)) item.remove();
    shown.forEach((item, at) => list.children[at] === item || list.insertBefore(item, list.children[at] ?? null));
    const [first, end] = [page.rounds[0]?.number ?? 1, page.rounds.at(-1)?.number ?? 0];
    showIfChanged(paging, [first, end, page.count], () => [
      first > 1 && button("Earlier rounds", () => load(first - 1)),
      end < page.count && button("Later rounds", () => load(end + PAGE < page.count ? end + PAGE : null)),
    ]);
  }

  return { element: h("section", {}, h("h3", {}, "Rounds"), list, paging), update: () => load() };
}

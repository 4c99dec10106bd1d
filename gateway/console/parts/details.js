// The panel beside the graph: one node, or the run as a whole.

import { get, may } from "../api.js";
import { button, h, route, showIfChanged } from "../dom.js";
import { hasEnded } from "../live.js";
import { offerToRetry } from "./actions.js";
import { sendButton } from "./events.js";
import { itemsView } from "./items.js";
import { roundsView } from "./rounds.js";
import { fileButton, programView, textView, valueView } from "./value.js";
import { badge, count, elapsed, nodeLink, runLink, when } from "./words.js";

const OPENABLE = ["include", "group", "race"];

const LIGHT = 2_000_000; // a larger node is not fetched again just for its log
const PROGRAMS = new Map([
  ["sql", ["Query", "query"]],
  ["shell", ["Command", "command"]],
]);

const section = (title, ...content) => h("section", {}, h("h3", {}, title), content);

const facts = (pairs) =>
  h(
    "dl",
    {},
    Object.entries(pairs).map(([name, value]) => (value ? [h("dt", {}, name), h("dd", {}, value)] : null)),
  );

export const errorView = (error, { isOpen = false } = {}) =>
  h(
    "div",
    { class: "problem" },
    h("p", {}, h("code", {}, error.code), " ", error.message),
    error.details != null &&
      h("details", { class: "more", open: isOpen }, h("summary", {}, "Details"), valueView(error.details)),
    error.stack && h("details", {}, h("summary", {}, "Stack trace"), textView(error.stack)),
  );

function nodeView(run, node, isUndo) {
  const attempt = (each) =>
    h(
      "li",
      {},
      badge(each.error ? "failed" : "completed"),
      " ",
      elapsed(each),
      each.error && ` · ${each.error.message}`,
    );
  const log = (line) => `${new Date(line.time).toLocaleTimeString()} ${line.level.padEnd(7)} ${line.message}`;
  const [title, key] = PROGRAMS.get(node.type) ?? [];
  const program = node.settings?.[key];
  const where = node.error?.nodeId;
  const inner = where?.startsWith(node.nodeId) && where !== node.nodeId && nodeLink(run.id, where);
  return [
    node.error && section("Error", inner && h("p", {}, "At ", inner), errorView(node.error, { isOpen: true })),
    node.files.length > 0 && section("Files", h("div", { class: "row" }, node.files.map(fileButton))),
    node.status === "completed" && section("Output", valueView(node.output)),
    node.attemptCount > 0 && section("Input", valueView(node.input)),
    program && section(title, programView(program)),
    node.settings && section("Settings", valueView(node.settings)),
    node.logs.length > 0 && section("Log", textView(node.logs.map(log).join("\n"))),
    node.attempts.some((each) => each.error) &&
      section("Attempts", h("ol", { start: node.attempts[0].number }, node.attempts.map(attempt))),
    may("run") && hasEnded(run) && !isUndo && button("Run again from here…", () => offerToRetry(run, node.nodeId)),
  ];
}

function undoFact(runId, path, use, undo) {
  if (!undo || undo.status === "pending") return `${use}, which has not run`;
  return [nodeLink(runId, `${path}.undo`), " ", badge(undo.status)];
}

function nodeHead(runId, path, { name, use, undo: undoUse, undoes }, glance, undo, wait) {
  const { status, slot } = glance;
  const due = glance.throttled ? "Throttled until" : status === "paused" ? "Expires" : "Due";
  return [
    h("div", { class: "row" }, h("h2", {}, name), badge(status), undo?.status === "completed" && badge("undone")),
    facts({
      Node: h("code", {}, path),
      Uses: use,
      Undoes: undoes && nodeLink(runId, undoes),
      Started: when(glance.startedAt),
      Took: glance.finishedAt && elapsed(glance),
      "Caught as": status === "failed" && slot && h("code", {}, slot),
      Winner: use === "race" && status === "completed" && slot && nodeLink(runId, `${path}.${slot}`, slot),
      Task: glance.taskId && h("code", {}, glance.taskId),
      Event: wait?.event && h("code", {}, wait.event),
      Key: wait?.key && h("code", {}, wait.key),
      [due]: when(glance.dueAt),
      "Child run": glance.childRunId && runLink(glance.childRunId),
      Inside:
        OPENABLE.includes(use) && h("a", { href: route(["runs", runId], { scope: `${path}.` }) }, "Open its graph"),
      Undo: undoUse && undoFact(runId, path, undoUse, undo),
    }),
    sendButton(wait),
  ];
}

/** Gives the panel's content, and a function that brings it up to date. Values are fetched only when they can have changed. */
export function nodeDetails(runId, path, signal) {
  const [head, loop, rest] = [h("div"), h("div"), h("div")];
  let items = null;
  let isLight = true;
  let fetchedAt = null;

  async function update(run, drawn, glance, undo) {
    const wait = run.waits.find((each) => each.nodeId === path);
    const { status, slot, dueAt, taskId, childRunId, finishedAt } = glance;
    showIfChanged(head, [status, slot, dueAt, taskId, childRunId, finishedAt, undo?.status, wait], () =>
      nodeHead(runId, path, drawn, glance, undo, wait),
    );
    if (glance.itemCount != null) {
      if (!items) loop.append((items = (drawn.use === "llm" ? roundsView : itemsView)(runId, path, signal)).element);
      await items.update(glance);
    }
    const moment = JSON.stringify([
      run.attempt,
      hasEnded(run),
      status,
      glance.attemptCount,
      glance.throttled,
      finishedAt,
    ]);
    const mayHaveLogged = status === "running" && glance.itemCount == null && isLight;
    if (moment === fetchedAt && !mayHaveLogged) return;
    const node = status !== "pending" && (await get(["runs", runId, "nodes", path], {}, signal));
    fetchedAt = moment;
    isLight = status === "running" && JSON.stringify(node).length < LIGHT;
    showIfChanged(rest, [moment, node && node.logs.at(-1)], () => node && nodeView(run, node, Boolean(drawn.undoes)));
  }

  return { elements: [head, loop, rest], update };
}

export function runDetails(runId, signal) {
  const [values, family] = [h("div"), h("div")];
  let fetchedAt = null;

  async function update(run) {
    const children = run.childRunIds;
    const all = h("a", { href: route(["runs"], { parentRunId: runId }) }, `All ${count(children.length)}`);
    showIfChanged(
      family,
      children.length,
      () =>
        children.length > 0 &&
        section(
          "Children",
          h(
            "p",
            { class: "row" },
            children.slice(0, 20).map((id) => runLink(id)),
            all,
          ),
        ),
    );
    const moment = `${run.attempt} ${hasEnded(run)}`;
    if (moment === fetchedAt) return;
    const whole = await get(["runs", runId], {}, signal);
    fetchedAt = moment;
    showIfChanged(values, moment, () => [
      whole.status === "completed" && section("Output", valueView(whole.output)),
      section("Input", valueView(whole.input)),
    ]);
  }

  return {
    elements: [
      h("h2", {}, "This run"),
      h("p", { class: "muted" }, "Choose a node to see what went in and came out."),
      family,
      values,
    ],
    update,
  };
}

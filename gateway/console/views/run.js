// A recipe's run, live.

import { get } from "../api.js";
import { every, h, route, show, showIfChanged, toast, unlessExpected } from "../dom.js";
import { follow, hasEnded } from "../live.js";
import { approvals, runHead } from "../parts/actions.js";
import { nodeDetails, runDetails } from "../parts/details.js";
import { endingView } from "../parts/ending.js";
import { graphView } from "../parts/graph.js";
import { timeline } from "../parts/timeline.js";
import { scopeOf } from "../parts/words.js";
import { agentRun } from "./agent.js";

const PENDING = { status: "pending" };

const statusAfter = (type) =>
  type === "node-started" || type === "node-resumed" ? "running" : type.slice("node-".length);

function crumbs(id, scope) {
  const steps = scope.split(".").filter(Boolean);
  const link = (step, at) => {
    const outer = steps
      .slice(0, at)
      .map((each) => `${each}.`)
      .join("");
    const href = route(["runs", id], { scope: outer, node: outer + step.replace(/\[\d+\]$/, "") });
    return [" › ", h("a", { href }, step)];
  };
  return (
    steps.length > 0 &&
    h("nav", { "aria-label": "Where this graph is" }, h("a", { href: route(["runs", id]) }, "Recipe"), steps.map(link))
  );
}

/** All that a drawing shows the status of, by its path from the drawing's scope: the nodes, and their undos. */
function membersOf(drawing, scope) {
  const undoOf = ({ id, name, undo }) => ({ id: `${id}.undo`, name: `Undo of ${name}`, use: undo, undoes: scope + id });
  const members = drawing.nodes.flatMap((node) => (node.undo ? [node, undoOf(node)] : [node]));
  return new Map(members.map((each) => [each.id, each]));
}

/** An undo is drawn on its node, and a `finally` under its graph. Only the drawings tell these from nodes so named. */
async function drawnScope(id, scope, node, signal) {
  const drawingAround = (inner) => get(["runs", id, "graph"], { scope: scopeOf(inner.slice(0, -1)) }, signal);
  if (scope && node === `${scope}undo`) {
    const outer = scopeOf(scope.slice(0, -1));
    if (membersOf(await drawingAround(scope), outer).has(node.slice(outer.length))) scope = outer;
  }
  const isFinally = /(^|\.)finally\.$/.test(scope) && (await drawingAround(scope)).finallyBox;
  return isFinally ? scope.slice(0, -"finally.".length) : scope;
}

export async function run(page) {
  const { id, signal } = page;
  const first = await get(["runs", id], { brief: true }, signal);
  if (first.kind === "agent") return agentRun(first, signal);

  const [head, ending, asking] = [runHead(), endingView(), approvals()];
  const [stage, spans, panel] = [
    h("div", { class: "card" }),
    h("div", { class: "timeline" }),
    h("aside", { class: "card", "aria-label": "Details" }),
  ];
  let shown = null; // the scope on the stage
  let selected = null;
  let details = null;
  let live = null;
  let openings = 0;
  let queries = 0;

  const linkTo = (node) => route(["runs", id], { scope: shown.scope, node: shown.scope + node });
  const stateOf = (node) => shown.nodes.get(node) ?? PENDING;
  const undoOf = (node) => (shown.members.get(node).undo ? stateOf(`${node}.undo`) : null);

  function paint(member) {
    const node = shown.members.get(member).undoes?.slice(shown.scope.length) ?? member;
    shown.graph.paint(node, stateOf(node), undoOf(node));
  }

  /** Statuses come from events, in their order. The store's are taken only when both have got equally far. */
  function merge({ nodes, lastSeq }) {
    const isLevel = !live || shown.seq === null || lastSeq === live.seen;
    for (const node of shown.members.keys()) {
      const [stored, known] = [nodes[shown.scope + node] ?? PENDING, stateOf(node)];
      if (isLevel || stored.status === known.status) shown.nodes.set(node, stored);
      paint(node);
    }
    shown.seq ??= lastSeq;
  }

  async function open(scope, attempt) {
    const opening = ++openings;
    const [drawing, glances] = await Promise.all(
      ["graph", "nodes"].map((what) => get(["runs", id, what], { scope }, signal)),
    );
    if (opening !== openings) return;
    const graph = graphView(drawing, (node) => (location.hash = linkTo(node)));
    shown = { scope, attempt, members: membersOf(drawing, scope), graph, nodes: new Map(), seq: null };
    show(stage, crumbs(id, scope), graph.element);
    merge(glances);
    graph.select(selected?.slice(scope.length));
  }

  function updateDetails(run) {
    const node = selected?.slice(shown.scope.length);
    const drawn = shown.members.get(node);
    return selected && !drawn ? null : details.update(run, drawn, stateOf(node), drawn && undoOf(node));
  }

  function tick() {
    const run = live?.run ?? first;
    head.update(run, live);
    for (const [node, state] of shown.nodes) if (state.dueAt) paint(node);
  }

  async function onRun(run) {
    asking.update(run);
    if (run.attempt !== shown.attempt) await open(shown.scope, run.attempt);
    const asked = shown;
    const glances = await get(["runs", id, "nodes"], { scope: shown.scope }, signal);
    if (asked === shown) merge(glances);
    ending.update(run, glances.cleanup);
    showIfChanged(spans, [shown.scope, glances.lastSeq, live.seen, hasEnded(run) || Date.now()], () =>
      timeline(shown.nodes, linkTo),
    );
    tick();
    await updateDetails(run);
  }

  function onEvent(event) {
    if (event.type === "execution-recovered") toast(`The run was carried on from its records (${event.reason}).`);
    if (!event.type.startsWith("node-") || !event.nodeId.startsWith(shown.scope) || event.seq <= shown.seq) return;
    const node = event.nodeId.slice(shown.scope.length);
    if (!shown.members.has(node)) return;
    const { dueAt, taskId, attemptCount, durationMs, slot } = event;
    const told = Object.entries({ taskId, attemptCount, durationMs, slot }).filter(([, value]) => value != null);
    shown.nodes.set(node, {
      ...shown.nodes.get(node),
      ...Object.fromEntries(told),
      dueAt,
      status: statusAfter(event.type),
    });
    paint(node);
  }

  async function onQuery({ scope: linked = "", node = null }) {
    const query = ++queries;
    const scope = await drawnScope(id, linked, node, signal);
    if (query !== queries) return;
    const run = live?.run ?? first;
    if (shown?.scope !== scope) await open(scope, run.attempt);
    selected = node && shown.members.has(node.slice(scope.length)) ? node : null;
    shown.graph.select(selected?.slice(scope.length));
    details = selected ? nodeDetails(id, selected, signal) : runDetails(id, signal);
    show(
      panel,
      selected && h("a", { href: route(["runs", id], { scope }), class: "back" }, "← This run"),
      details.elements,
    );
    await updateDetails(run)?.catch(unlessExpected);
    live?.refresh();
  }

  await onQuery(page.query);
  page.onQuery = (query) => onQuery(query).catch((error) => toast(error.message, true));
  live = follow(first, first.lastSeq, signal, { onEvent, onRun });
  every(100, signal, tick);
  tick();
  const left = h("div", {}, stage, h("section", { class: "card" }, h("h2", {}, "Timeline"), spans));
  return [head.element, ending.elements, asking.element, h("div", { class: "split" }, left, panel)];
}

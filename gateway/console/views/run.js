// A recipe's run, live.

import { get } from "../api.js";
import { every, h, route, show, showIfChanged, toast, unlessExpected } from "../dom.js";
import { follow, hasEnded } from "../live.js";
import { approvals, runHead } from "../parts/actions.js";
import { errorView, nodeDetails, runDetails } from "../parts/details.js";
import { graphView } from "../parts/graph.js";
import { timeline } from "../parts/timeline.js";
import { agentRun } from "./agent.js";

const PENDING = { status: "pending" };

const scopeOf = (path) => path.slice(0, path.lastIndexOf(".") + 1);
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

export async function run(page) {
  const { id, signal } = page;
  const first = await get(["runs", id], { brief: true }, signal);
  if (first.kind === "agent") return agentRun(first, signal);

  const [head, asking] = [runHead(), approvals()];
  const [failure, stage, spans, panel] = [
    h("div"),
    h("div", { class: "card" }),
    h("div", { class: "timeline" }),
    h("aside", { class: "card", "aria-label": "Details" }),
  ];
  let shown = null; // the scope on the stage
  let selected = null;
  let details = null;
  let live = null;
  let openings = 0;

  const linkTo = (node) => route(["runs", id], { scope: shown.scope, node: shown.scope + node });
  const paint = (node) => shown.graph.paint(node, shown.nodes.get(node) ?? PENDING);

  /** Statuses come from events, in their order. The store's are taken only when both have got equally far. */
  function merge({ nodes, lastSeq }) {
    const isLevel = !live || shown.seq === null || lastSeq === live.seen;
    for (const { id: node } of shown.drawing.nodes) {
      const [stored, known] = [nodes[shown.scope + node] ?? PENDING, shown.nodes.get(node) ?? PENDING];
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
    shown = { scope, attempt, drawing, graph, nodes: new Map(), seq: null };
    show(stage, crumbs(id, scope), graph.element);
    merge(glances);
    graph.select(selected?.slice(scope.length));
  }

  function updateDetails(run) {
    const node = selected?.slice(shown.scope.length);
    const drawn = shown.drawing.nodes.find((each) => each.id === node);
    return selected && !drawn ? null : details.update(run, drawn, shown.nodes.get(node));
  }

  function tick() {
    const run = live?.run ?? first;
    head.update(run, live);
    for (const [node, state] of shown.nodes) if (state.dueAt) paint(node);
  }

  async function onRun(run) {
    asking.update(run);
    const where = run.error?.nodeId;
    const link = where && h("a", { href: route(["runs", id], { scope: scopeOf(where), node: where }) }, where);
    showIfChanged(
      failure,
      run.error,
      () =>
        run.error &&
        h(
          "section",
          { class: "card" },
          h("h2", {}, link ? ["It failed at ", link] : "Why it ended"),
          errorView(run.error),
        ),
    );
    if (run.attempt !== shown.attempt) await open(shown.scope, run.attempt);
    const asked = shown;
    const glances = await get(["runs", id, "nodes"], { scope: shown.scope }, signal);
    if (asked === shown) merge(glances);
    showIfChanged(spans, [shown.scope, glances.lastSeq, live.seen, hasEnded(run) || Date.now()], () =>
      timeline(shown.nodes, linkTo),
    );
    tick();
    await updateDetails(run);
  }

  function onEvent(event) {
    if (event.type === "execution-recovered") toast(`The run was carried on from its records (${event.reason}).`);
    if (!event.type.startsWith("node-") || scopeOf(event.nodeId) !== shown.scope || event.seq <= shown.seq) return;
    const node = event.nodeId.slice(shown.scope.length);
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

  async function onQuery({ scope = "", node = null }) {
    const run = live?.run ?? first;
    if (shown?.scope !== scope) await open(scope, run.attempt);
    selected = node;
    shown.graph.select(node?.slice(scope.length));
    details = node ? nodeDetails(id, node, signal) : runDetails(id, signal);
    show(
      panel,
      node && h("a", { href: route(["runs", id], { scope }), class: "back" }, "← This run"),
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
  return [head.element, failure, asking.element, h("div", { class: "split" }, left, panel)];
}

// A laid-out graph. It is built once, and after that only the attributes that change are touched.

import { button, h, svg } from "../dom.js";
import { count, duration, SYMBOLS, until } from "./words.js";

const SMALLEST_FIT = 0.45;
const ARROWS = { ArrowUp: [0, -1], ArrowDown: [0, 1], ArrowLeft: [-1, 0], ArrowRight: [1, 0] };

const cut = (text, length) => (text.length > length ? `${text.slice(0, length - 1)}…` : text);

const UNDOING = { completed: "undone", failed: "completed · its undo failed", canceled: "its undo was cut off" };

function caption(use, node, undo) {
  const { status, dueAt } = node;
  if (undo && undo.status !== "pending") return UNDOING[undo.status] ?? "being undone";
  if (status === "failed" && node.slot) return `caught · ${node.slot}`;
  if (status === "completed" && node.won) return "completed · won the race";
  if (status === "completed" && node.slot && use === "race") return `won by ${node.slot}`;
  if (status === "running" && dueAt && node.throttled) return `throttled · ${until(dueAt)} left`;
  if (node.itemCount != null && use === "llm") return `${status} · ${count(node.itemsDone)} of ${count(node.itemCount)} calls`;
  if (node.itemCount != null) return `${status} · ${count(node.itemsDone)}/${count(node.itemCount)}`;
  if (status === "paused") return node.taskId ? `paused · task ${node.taskId}` : `paused · ${use}`;
  if (status === "retrying") return dueAt ? `retrying in ${until(dueAt)}` : status;
  if (status === "running" && dueAt) return `running · ${until(dueAt)} left`;
  if (status === "completed")
    return node.slot ? `completed · ${node.slot}` : `completed · ${duration(node.durationMs ?? 0)}`;
  return node.attemptCount > 1 ? `${status} · attempt ${node.attemptCount}` : status;
}

function edgeState(edge, { status, slot }) {
  if (!["completed", "failed", "skipped", "canceled"].includes(status)) return "open";
  const isLive = edge.carriesError
    ? status === "failed" && edge.slot === (slot ?? "error")
    : status === "completed" && (!edge.slot || edge.slot === slot);
  return isLive ? "live" : "dead";
}

/** A tab on the node's upper edge. By keyboard, the undo is reached from the node's details. */
function drawUndo(node, onSelect) {
  function onclick(event) {
    event.stopPropagation();
    onSelect?.(`${node.id}.undo`);
  }
  return svg(
    "g",
    { class: "undo", transform: `translate(${node.box[2] - 66} -9)`, "data-undo": node.id, onclick },
    svg("title", {}, `Its undo uses ${node.undo}`),
    svg("rect", { width: 58, height: 18, rx: 9 }),
    svg("text", { x: 29, y: 13 }, `${SYMBOLS.undone} undo`),
  );
}

function drawFinally([x, y, width, height]) {
  const title = svg("text", { x: x + 16, y: y + 20 }, "finally");
  return svg("g", { class: "frame" }, svg("rect", { x, y, width, height, rx: 12 }), title);
}

function drawNode(node, onSelect) {
  const [x, y, width, height] = node.box;
  const parts = {
    symbol: svg("text", { x: 20, y: 35, class: "symbol" }),
    kind: svg("text", { x: 38, y: 16, class: "kind" }, cut(node.use, 26)),
    caption: svg("text", { x: 38, y: 49, class: "caption" }),
    progress: svg("rect", { x: 8, y: height - 4, height: 3, width: 0, class: "progress" }),
    tab: node.undo && drawUndo(node, onSelect),
  };
  const attributes = { class: "node", transform: `translate(${x} ${y})`, "data-node": node.id, tabindex: -1 };
  const element = svg(
    "g",
    { ...attributes, role: onSelect ? "button" : "img", "aria-label": node.name, onclick: () => onSelect?.(node.id) },
    svg("title", {}, `${node.id}: ${node.name}`),
    svg("rect", { width, height, rx: 9 }),
    svg("text", { x: 38, y: 33, class: "name" }, cut(node.name, 22)),
    Object.values(parts),
  );
  return { ...node, ...parts, element, edges: [] };
}

/** The nearest node in a direction. */
function neighbour(nodes, from, [right, down]) {
  const offset = (node) => [node.box[0] - from.box[0], node.box[1] - from.box[1]];
  const ahead = nodes.filter((node) =>
    down ? offset(node)[1] * down > 0 : !offset(node)[1] && offset(node)[0] * right > 0,
  );
  const distance = (node) => Math.abs(offset(node)[0]) + 1e4 * Math.abs(offset(node)[1]);
  return ahead.sort((one, other) => distance(one) - distance(other))[0];
}

export function graphView(drawing, onSelect) {
  const nodes = new Map(drawing.nodes.map((node) => [node.id, drawNode(node, onSelect)]));
  const edges = drawing.edges.map((edge) => {
    const label = edge.slot && svg("text", { x: edge.labelAt[0], y: edge.labelAt[1] + 4 }, cut(edge.slot, 16));
    const element = svg(
      "g",
      { class: edge.carriesError ? "edge erring" : "edge", "data-edge": `${edge.source} ${edge.target}` },
      svg("path", { d: edge.path }),
      label,
    );
    nodes.get(edge.source).edges.push({ ...edge, element });
    return element;
  });
  let tabStop = nodes.values().next().value;
  tabStop?.element.setAttribute("tabindex", 0);

  function moveTabStop(node) {
    tabStop.element.setAttribute("tabindex", -1);
    (tabStop = node).element.setAttribute("tabindex", 0);
  }

  function onkeydown(event) {
    const from = nodes.get(event.target.dataset.node);
    if (!from || !(event.key in ARROWS || event.key === "Enter" || event.key === " ")) return;
    event.preventDefault();
    if (!(event.key in ARROWS)) return onSelect?.(from.id);
    moveTabStop(neighbour([...nodes.values()], from, ARROWS[event.key]) ?? from);
    tabStop.element.focus();
  }

  const picture = svg(
    "svg",
    {
      viewBox: `0 0 ${drawing.width} ${drawing.height}`,
      role: "group",
      "aria-label": "The graph. Arrow keys move between its nodes.",
      onkeydown,
    },
    drawing.finallyBox && drawFinally(drawing.finallyBox),
    svg("g", { "aria-hidden": "true" }, edges),
    [...nodes.values()].map((node) => node.element),
  );
  const canvas = h("div", { class: "canvas" }, picture);
  let scale = 1;
  function zoom(to) {
    scale = Math.min(Math.max(to, 0.02), 2);
    picture.setAttribute("width", drawing.width * scale);
    picture.setAttribute("height", drawing.height * scale);
  }
  const fitting = () => Math.min(1, (canvas.clientWidth - 8) / drawing.width, (innerHeight * 0.66) / drawing.height);
  zoom(1);
  new ResizeObserver((_, observer) => {
    if (!canvas.clientWidth) return;
    observer.disconnect();
    requestAnimationFrame(() => {
      zoom(fitting() > SMALLEST_FIT ? fitting() : 0.7);
      canvas.scrollLeft = (tabStop?.box[0] ?? 0) * scale - canvas.clientWidth / 2;
    });
  }).observe(canvas);
  const tools = [
    button("−", () => zoom(scale / 1.3), { "aria-label": "Zoom out" }),
    button("+", () => zoom(scale * 1.3), { "aria-label": "Zoom in" }),
    button("Fit", () => zoom(fitting())),
  ];

  return {
    element: h("div", { class: "graph" }, h("div", { class: "tools" }, tools), canvas),

    paint(id, state, undo) {
      const node = nodes.get(id);
      const text = node && caption(node.use, state, undo);
      const kind = state.status === "paused" && state.dueAt ? `expires in ${until(state.dueAt)}` : node?.use;
      const look = `${text} ${kind} ${state.slot} ${undo?.status}`;
      if (!node || node.painted === look) return;
      node.painted = look;
      const status = undo?.status === "completed" ? "undone" : state.status;
      node.element.dataset.status = status;
      if (node.tab) {
        node.tab.dataset.status = undo.status;
        node.tab.lastChild.textContent = `${SYMBOLS[undo.status === "pending" ? "undone" : undo.status]} undo`;
      }
      node.element.ariaLabel = `${node.name}: ${text}`;
      node.symbol.textContent = SYMBOLS[status];
      node.caption.textContent = cut(text, 28);
      node.kind.textContent = cut(kind, 26);
      node.progress.setAttribute(
        "width",
        state.itemCount ? ((node.box[2] - 16) * state.itemsDone) / state.itemCount : 0,
      );
      for (const edge of node.edges) edge.element.dataset.state = edgeState(edge, state);
    },

    select(id) {
      picture.querySelector(".selected")?.classList.remove("selected");
      const node = nodes.get(id) ?? nodes.get(id?.replace(/\.undo$/, ""));
      if (!node) return;
      moveTabStop(node);
      (node.id === id ? node.element : node.tab)?.classList.add("selected");
    },
  };
}

// A laid-out graph. It is built once, and after that only the attributes that change are touched.

import { button, h, svg } from "../dom.js";
import { count, duration, SYMBOLS, until } from "./words.js";

const SMALLEST_FIT = 0.45;
const ARROWS = { ArrowUp: [0, -1], ArrowDown: [0, 1], ArrowLeft: [-1, 0], ArrowRight: [1, 0] };

const cut = (text, length) => (text.length > length ? `${text.slice(0, length - 1)}…` : text);

function caption(use, node) {
  const { status, dueAt } = node;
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
  const isLive =
    edge.slot === "error" ? status === "failed" : status === "completed" && (!edge.slot || edge.slot === slot);
  return isLive ? "live" : "dead";
}

function drawNode(node, onSelect) {
  const [x, y, width, height] = node.box;
  const parts = {
    symbol: svg("text", { x: 20, y: 35, class: "symbol" }),
    kind: svg("text", { x: 38, y: 16, class: "kind" }, cut(node.use, 26)),
    caption: svg("text", { x: 38, y: 49, class: "caption" }),
    progress: svg("rect", { x: 8, y: height - 4, height: 3, width: 0, class: "progress" }),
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
      { class: "edge", "data-edge": `${edge.source} ${edge.target}` },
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

    paint(id, state) {
      const node = nodes.get(id);
      const text = node && caption(node.use, state);
      const kind = state.status === "paused" && state.dueAt ? `expires in ${until(state.dueAt)}` : node?.use;
      if (!node || node.painted === `${text} ${kind} ${state.slot}`) return;
      node.painted = `${text} ${kind} ${state.slot}`;
      node.element.dataset.status = state.status;
      node.element.ariaLabel = `${node.name}: ${text}`;
      node.symbol.textContent = SYMBOLS[state.status];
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
      if (!nodes.has(id)) return;
      moveTabStop(nodes.get(id));
      tabStop.element.classList.add("selected");
    },
  };
}

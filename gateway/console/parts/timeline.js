import { h } from "../dom.js";
import { count, duration, SYMBOLS } from "./words.js";

const MOST_ROWS = 40;

/** Where the time went: a bar for each node that has started or, of very many, for the slowest. */
export function timeline(nodes, linkTo) {
  const spans = [...nodes]
    .filter(([, node]) => node.startedAt)
    .map(([id, node]) => ({
      id,
      node,
      from: Date.parse(node.startedAt),
      to: node.finishedAt ? Date.parse(node.finishedAt) : Date.now(),
    }));
  if (!spans.length) return h("p", { class: "muted" }, "No node has started yet.");
  const first = Math.min(...spans.map((span) => span.from));
  const whole = Math.max(...spans.map((span) => span.to), first + 1) - first;
  const slowest = new Set(
    [...spans].sort((one, other) => other.to - other.from - (one.to - one.from)).slice(0, MOST_ROWS),
  );
  const shown = spans
    .filter((span) => slowest.has(span))
    .sort((one, other) => one.from - other.from || one.to - other.to);
  const share = (milliseconds) => `${(100 * Math.max(milliseconds, 0)) / whole}%`;
  return [
    spans.length > MOST_ROWS && h("p", { class: "muted" }, `The ${MOST_ROWS} slowest of ${count(spans.length)} nodes.`),
    shown.map(({ id, node, from, to }) =>
      h(
        "a",
        { class: "span", href: linkTo(id), "data-status": node.status, "data-key": id, title: node.status },
        h("span", { class: "label" }, h("span", { class: "symbol" }, SYMBOLS[node.status]), id),
        h(
          "span",
          { class: "track" },
          h("span", { class: "bar", style: { left: share(from - first), width: share(to - from) } }),
        ),
        h("span", { class: "muted" }, duration(to - from)),
      ),
    ),
  ];
}

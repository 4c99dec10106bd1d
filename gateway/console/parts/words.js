// Statuses, times and sizes, as people read them. A status always has its symbol and its word beside its colour.

import { h, route } from "../dom.js";

export const SYMBOLS = {
  pending: "○",
  running: "▶",
  retrying: "↻",
  paused: "‖",
  completed: "✓",
  failed: "✕",
  skipped: "–",
  canceled: "■",
  undone: "↶",
};
const LIKE = {
  delivered: "completed",
  healthy: "completed",
  ready: "completed",
  failing: "failed",
  expired: "failed",
  refused: "failed",
  interrupted: "canceled",
  declined: "canceled",
  started: "running",
};

export function badge(word) {
  const status = word in SYMBOLS ? word : (LIKE[word] ?? "pending");
  return h(
    "span",
    { class: "badge", "data-status": status },
    h("span", { "aria-hidden": "true" }, SYMBOLS[status]),
    word,
  );
}

export function duration(milliseconds) {
  const seconds = Math.round(milliseconds / 1_000);
  if (milliseconds < 1_000) return `${Math.round(Math.max(milliseconds, 0))} ms`;
  if (seconds < 60) return `${(milliseconds / 1_000).toFixed(1)} s`;
  if (seconds < 3_600) return `${Math.floor(seconds / 60)} min ${seconds % 60} s`;
  const minutes = Math.floor(seconds / 60);
  if (minutes < 1_440) return `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
  return `${Math.floor(minutes / 1_440)} d ${Math.floor(minutes / 60) % 24} h`;
}

export const elapsed = ({ startedAt, finishedAt }) =>
  startedAt ? duration((finishedAt ? Date.parse(finishedAt) : Date.now()) - Date.parse(startedAt)) : "";

export const until = (time) => duration(Date.parse(time) - Date.now());

export const when = (time) =>
  time &&
  h("time", { datetime: time }, new Date(time).toLocaleString([], { dateStyle: "medium", timeStyle: "medium" }));

export const count = (number) => number.toLocaleString("en");

export const size = (bytes) =>
  bytes < 1_024
    ? `${bytes} B`
    : bytes < 2 ** 20
      ? `${(bytes / 1_024).toFixed(1)} KiB`
      : `${(bytes / 2 ** 20).toFixed(1)} MiB`;

export const scopeOf = (path) => path.slice(0, path.lastIndexOf(".") + 1);

const placeOf = (id, node) => route(["runs", id], { scope: node && scopeOf(node), node });

export const runLink = (id, node) =>
  h("a", { href: placeOf(id, node), class: "id" }, id.length === 32 ? id.slice(0, 8) : id);

export const nodeLink = (id, node, label = node) => h("a", { href: placeOf(id, node) }, label);

export const titleOf = (run) => (run.kind === "agent" ? "Agent run" : run.recipe);

export const subjectOf = ({ kind, taskId, event, key }) =>
  ({
    task: `task ${taskId}`,
    event: key == null ? `event ${event}` : `event ${event} with the key ${key}`,
    approval: "an approval",
  })[kind];

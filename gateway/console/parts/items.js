// A loop's items, a hundred at a time. Each opens as a graph of its own.

import { get } from "../api.js";
import { button, h, route, show, showIfChanged } from "../dom.js";
import { count, SYMBOLS } from "./words.js";

const PAGE = 100;

export function itemsView(runId, path, signal) {
  const linkTo = (index) => route(["runs", runId], { scope: `${path}[${index}].` });
  const [grid, progress] = [h("div"), h("p", { class: "row" })];
  const number = h("input", { type: "number", min: 0, required: true, "aria-label": "Item number" });
  function onsubmit(event) {
    event.preventDefault();
    location.hash = linkTo(number.value);
  }
  let first = 0;
  let total = 0;

  async function load(step = 0) {
    first += step;
    const { items, attention } = await get(["runs", runId, "nodes", path, "items"], { first, limit: PAGE }, signal);
    const item = (status, at) =>
      h(
        "a",
        {
          href: linkTo(first + at),
          "data-status": status,
          "data-key": first + at,
          "aria-label": `Item ${first + at}: ${status}`,
        },
        `${SYMBOLS[status]} ${first + at}`,
      );
    showIfChanged(grid, [items, attention, first, total], () => [
      attention.length > 0 &&
        h(
          "p",
          {},
          "Failed or paused: ",
          attention.map((index) => [h("a", { href: linkTo(index) }, index), " "]),
        ),
      h("div", { class: "items" }, items.slice(0, total - first).map(item)),
      h(
        "p",
        { class: "row" },
        first > 0 && button("Earlier items", () => load(-PAGE)),
        first + PAGE < total && button("Later items", () => load(PAGE)),
      ),
    ]);
  }

  return {
    element: h(
      "section",
      {},
      h("h3", {}, "Items"),
      progress,
      grid,
      h("form", { class: "row", onsubmit }, number, h("button", {}, "Open item")),
    ),
    update(node) {
      total = node.itemCount;
      number.max = total - 1;
      show(
        progress,
        h("progress", { max: total || 1, value: node.itemsDone }),
        `${count(node.itemsDone)} of ${count(total)} done`,
      );
      return load();
    },
  };
}

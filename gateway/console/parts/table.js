import { get } from "../api.js";
import { button, every, h, showIfChanged, throttled } from "../dom.js";

export const table = (headers, rows) =>
  h(
    "div",
    { class: "table" },
    h(
      "table",
      {},
      h(
        "thead",
        {},
        h(
          "tr",
          {},
          headers.map((header) => h("th", { scope: "col" }, header)),
        ),
      ),
      h(
        "tbody",
        {},
        rows.map((cells) =>
          h(
            "tr",
            {},
            cells.map((cell) => h("td", {}, cell)),
          ),
        ),
      ),
    ),
  );

/** A resource's rows, a page at a time, kept up to date. */
export async function pagedTable({ resource, query = {}, headers, cells, empty, turns = ["Newer", "Older"], signal }) {
  const element = h("div");
  const cursors = [null];

  async function load() {
    const page = await get([resource], { ...query, cursor: cursors.at(-1), limit: 25 }, signal);
    showIfChanged(element, [page, cursors], () => [
      page[resource].length ? table(headers, page[resource].map(cells)) : h("div", { class: "empty" }, empty),
      h(
        "p",
        { class: "row" },
        cursors.length > 1 && button(turns[0], () => load(cursors.pop())),
        page.nextCursor && button(turns[1], () => load(cursors.push(page.nextCursor))),
      ),
    ]);
  }

  await load();
  every(2_000, signal, throttled(load, 0, signal));
  return element;
}

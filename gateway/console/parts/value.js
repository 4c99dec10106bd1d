// A value: JSON as a tree that opens lazily, CSV as a table, a file as a download.

import { download } from "../api.js";
import { button, h, show, toast } from "../dom.js";
import { table } from "./table.js";
import { count, size } from "./words.js";

const AT_A_TIME = 100;
const LONGEST_TEXT = 20_000;

const isBranch = (value) => value !== null && typeof value === "object" && !JSON.isRawJSON?.(value);
const isFile = (value) => isBranch(value) && Object.keys(value).join() === "id,name,size,contentType";

export const fileButton = (file) => button(`Download ${file.name} (${size(file.size)})`, () => download(file));

export function valueView(value) {
  const copy = async () => {
    await navigator.clipboard.writeText(typeof value === "string" ? value : JSON.stringify(value, null, 2));
    toast("Copied.");
  };
  const rows = typeof value === "string" && csvRows(value);
  const view = rows
    ? csvView(value, rows)
    : typeof value === "string"
      ? textView(value)
      : h("div", { class: "tree" }, tree(null, value, 0));
  return h(
    "div",
    { class: "value" },
    isFile(value) ? fileButton(value) : [navigator.clipboard && button("Copy", copy, { class: "copy quiet" }), view],
  );
}

export function textView(text) {
  const more = text.length - LONGEST_TEXT;
  return h(
    "pre",
    { tabindex: 0 },
    text.slice(0, LONGEST_TEXT),
    more > 0 && h("em", {}, `\n… and ${count(more)} more characters`),
  );
}

/** A query or a command, with each inserted value set apart from the text. */
export function programView(parts) {
  if (!Array.isArray(parts)) return valueView(parts);
  const inserted = (part) => JSON.stringify(Object.values(part ?? {})[0] ?? null).slice(0, 500);
  const shown = parts.slice(0, 2_000).map((part) => (typeof part === "string" ? part : h("mark", {}, inserted(part))));
  return h("pre", { tabindex: 0 }, shown);
}

function tree(name, value, depth) {
  const label = name !== null && h("span", { class: "key" }, `${name}: `);
  if (!isBranch(value) || Object.keys(value).length === 0) {
    const text = JSON.stringify(value ?? null);
    return h(
      "div",
      {},
      label,
      h("span", { class: typeof value }, text.length > 2_000 ? `${text.slice(0, 2_000)}…` : text),
    );
  }
  const keys = Object.keys(value);
  const children = h("div", { class: "children" });
  function showFrom(first) {
    children.append(...keys.slice(first, first + AT_A_TIME).map((each) => tree(each, value[each], depth + 1)));
    const left = keys.length - first - AT_A_TIME;
    const more =
      left > 0 &&
      button(`Show more of the ${count(left)} left`, () => more.remove() ?? showFrom(first + AT_A_TIME), {
        class: "quiet",
      });
    if (more) children.append(more);
  }
  const summary = Array.isArray(value) ? `[${count(keys.length)}]` : `{${count(keys.length)}}`;
  const isOpen = depth === 0 || (depth < 3 && keys.length < 10 && (Number(name) || 0) < 3);
  if (isOpen) showFrom(0);
  const ontoggle = () => children.firstChild || showFrom(0);
  return h(
    "details",
    { open: isOpen, ontoggle },
    h("summary", {}, label, h("span", { class: "muted" }, summary)),
    children,
  );
}

/** The first rows, if the text is a table: a header and at least one row, all of the same two or more cells. */
function csvRows(text) {
  if (/^\s*[[{<]/.test(text)) return null;
  const cell = /(?:"((?:[^"]|"")*)"|([^",\r\n]*))(,|\r?\n|$)/y;
  const rows = [[]];
  while (cell.lastIndex < text.length && rows.length <= AT_A_TIME + 1) {
    const found = cell.exec(text);
    if (!found) return null;
    rows.at(-1).push(found[1]?.replaceAll('""', '"') ?? found[2]);
    if (found[3] !== ",") rows.push([]);
  }
  const whole = rows.filter((row) => row.length);
  return whole.length > 1 && whole[0].length > 1 && whole.every((row) => row.length === whole[0].length) ? whole : null;
}

function csvView(text, [header, ...rows]) {
  const element = h("div");
  const asText = () => show(element, textView(text), button("Show as a table", asTable, { class: "quiet" }));
  const note = rows.length === AT_A_TIME && h("span", { class: "muted" }, `The first ${AT_A_TIME} rows. `);
  const asTable = () => show(element, table(header, rows), note, button("Show as text", asText, { class: "quiet" }));
  return asTable();
}

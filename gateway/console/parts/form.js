// A form made from JSON Schemas: a recipe's `inputs`, or an approval's `form`.

import { parse, upload } from "../api.js";
import { h, show } from "../dom.js";

const isFile = (schema) => schema?.type === "file" || (schema?.type === "string" && schema.format === "binary");

function fileControl(schema, multiple) {
  const element = h("input", { type: "file", multiple, accept: (multiple ? schema.items : schema).contentMediaType });
  async function read() {
    const files = await Promise.all([...element.files].map(upload));
    return multiple && (files.length || !("default" in schema)) ? files : files[0];
  }
  return [element, read];
}

function control(schema) {
  if (isFile(schema) || isFile(schema.items)) return fileControl(schema, !isFile(schema));
  const given = schema.default;
  if (schema.enum) {
    const options = schema.enum.map((each, index) =>
      h("option", { value: index, selected: each === given }, typeof each === "string" ? each : JSON.stringify(each)),
    );
    const element = h("select", {}, h("option", { value: "" }, "Choose…"), options);
    return [element, () => (element.value === "" ? undefined : schema.enum[element.value])];
  }
  if (schema.type === "boolean") {
    const element = h("input", { type: "checkbox", checked: given === true });
    return [element, () => element.checked];
  }
  if (schema.type === "string") {
    const element = h("textarea", { rows: 1 }, given ?? "");
    return [element, () => (element.value === "" && !given ? undefined : element.value)];
  }
  const isNumber = schema.type === "integer" || schema.type === "number";
  const text = given === undefined ? "" : JSON.stringify(given);
  const element = isNumber
    ? h("input", { inputmode: "decimal", value: text })
    : h("textarea", { rows: 3, class: "code", placeholder: "JSON" }, text);
  function read() {
    try {
      return element.value.trim() === "" ? undefined : parse(element.value);
    } catch {
      return element.value; // the gateway says what it should have been
    }
  }
  return [element, read];
}

export function fields(schemas, isRequired) {
  const made = Object.entries(schemas).map(([name, schema]) => [name, schema, ...control(schema)]);
  return {
    elements: made.map(([name, schema, element]) =>
      h(
        "label",
        { class: "field" },
        h("span", {}, schema.title ?? name, !isRequired(name, schema) && h("span", { class: "muted" }, " (optional)")),
        element,
        schema.description && h("small", {}, schema.description),
      ),
    ),
    async values() {
      const entries = await Promise.all(made.map(async ([name, , , read]) => [name, await read()]));
      return Object.fromEntries(entries.filter(([, value]) => value !== undefined));
    },
  };
}

/** `actions` maps each button's label to what it does. What was typed stays when an action fails. */
export function form(content, actions, ...more) {
  const problems = h("ul", { class: "problem", role: "alert" });
  async function onsubmit(event) {
    event.preventDefault();
    if (element.ariaBusy === "true") return;
    element.ariaBusy = "true";
    show(problems);
    try {
      await actions[event.submitter?.textContent ?? Object.keys(actions)[0]]();
    } catch (error) {
      show(
        problems,
        (error.problems?.length ? error.problems : [error]).map((each) => h("li", {}, each.message)),
      );
    } finally {
      element.ariaBusy = null;
    }
  }
  const buttons = Object.keys(actions).map((label, index) => h("button", { class: index === 0 && "primary" }, label));
  const element = h("form", { onsubmit }, content, problems, h("div", { class: "row" }, buttons, more));
  return element;
}

export function dialog(title, content, actions) {
  const close = h("button", { type: "button", onclick: () => element.close() }, "Close");
  const closing = Object.entries(actions).map(([label, action]) => [label, () => action().then(() => element.close())]);
  const element = h(
    "dialog",
    { "aria-label": title, onclose: () => element.remove() },
    h("h2", {}, title),
    form(content, Object.fromEntries(closing), close),
  );
  document.body.append(element);
  element.showModal();
  return element;
}

import { get, parse, post } from "../api.js";
import { h, route } from "../dom.js";
import { dialog, fields } from "./form.js";

export async function offerToStart(name, version) {
  const stored = await get(["recipes", name], { version });
  const free = h("textarea", { rows: 4, class: "code" }, "{}");
  const input = stored.recipe.inputs
    ? fields(stored.recipe.inputs, (_, schema) => !("default" in schema))
    : { elements: h("label", { class: "field" }, "Input, as JSON", free), values: () => parse(free.value) };
  dialog(
    `Run ${name}, version ${stored.version}`,
    [stored.description && h("p", {}, stored.description), input.elements],
    {
      Start: async () => {
        const run = await post(["runs"], { recipe: name, version: stored.version, input: await input.values() });
        location.hash = route(["runs", run.id]);
      },
    },
  );
}

export async function startDemo() {
  location.hash = route(["runs", (await post(["demo"])).id]);
}

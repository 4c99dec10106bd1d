import { key, request } from "../api.js";
import { h } from "../dom.js";
import { form } from "../parts/form.js";

export async function signIn() {
  const input = h("input", { type: "password", required: true, autocomplete: "off" });
  async function submit() {
    key.set(input.value.trim());
    const response = await request("GET", ["whoami"]).catch(() => null);
    if (response?.ok) return dispatchEvent(new Event("signed-in"));
    key.set(null);
    throw new Error(response?.status === 401 ? "This key is not known." : "The gateway is not answering.");
  }
  return h(
    "section",
    { class: "card narrow" },
    h("h1", {}, "Sign in"),
    h(
      "p",
      {},
      "Open the link that ",
      h("code", {}, "stockpot dev"),
      " prints, or paste a key from ",
      h("code", {}, "stockpot keys create"),
      ".",
    ),
    form(h("label", { class: "field" }, "API key", input), { "Sign in": submit }),
  );
}

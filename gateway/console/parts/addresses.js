import { tenant } from "../api.js";
import { h } from "../dom.js";

/** Where a stored recipe can be started with no key. */
export function addresses(name, { start = [] }) {
  const starts = [start].flat();
  const at = (kind) => [location.origin, kind, encodeURIComponent(tenant()), encodeURIComponent(name)].join("/");
  const [forms, hooks] = ["form", "webhook"].map((kind) => starts.map((each) => each[kind]).filter(Boolean));
  const withToken = (url) => h("code", {}, `${url}?token=…`);
  const form = forms.every((each) => each.secret)
    ? withToken(at("forms"))
    : h("a", { href: at("forms"), target: "_blank" }, at("forms"));
  const hook = hooks.every((each) => each.verify === "url") ? withToken(at("hooks")) : h("code", {}, at("hooks"));
  return [
    forms.length > 0 && h("p", { class: "muted" }, "Form: ", form),
    hooks.length > 0 && h("p", { class: "muted" }, "Webhook: ", hook),
  ];
}

import { tenant } from "../api.js";
import { h } from "../dom.js";

/** Where a stored recipe can be started with no key. */
export function addresses(name, { start = [] }) {
  const starts = [start].flat();
  const at = (kind) => [location.origin, kind, encodeURIComponent(tenant()), encodeURIComponent(name)].join("/");
  const [forms, chats, hooks] = ["form", "chat", "webhook"].map((kind) =>
    starts.map((each) => each[kind]).filter(Boolean),
  );
  const withToken = (url) => h("code", {}, `${url}?token=…`);
  const page = (doors, url) =>
    doors.every((each) => each.secret) ? withToken(url) : h("a", { href: url, target: "_blank" }, url);
  const hook = hooks.every((each) => each.verify === "url") ? withToken(at("hooks")) : h("code", {}, at("hooks"));
  return [
    forms.length > 0 && h("p", { class: "muted" }, "Form: ", page(forms, at("forms"))),
    chats.length > 0 && h("p", { class: "muted" }, "Chat: ", page(chats, at("chat"))),
    hooks.length > 0 && h("p", { class: "muted" }, "Webhook: ", hook),
  ];
}

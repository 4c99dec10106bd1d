import { post } from "../api.js";
import { button, h } from "../dom.js";
import { dialog } from "../parts/form.js";
import { pagedTable } from "../parts/table.js";
import { badge, when } from "../parts/words.js";
import { head } from "./lists.js";

async function offerConsent(name) {
  const { url, redirectUri } = await post(["connections", name, "authorize"]);
  const steps = [
    h("p", {}, "The provider must know the redirect URI ", h("code", { class: "message" }, redirectUri), "."),
    h("p", {}, h("a", { href: url, target: "_blank", rel: "noreferrer", onclick: () => offer.close() }, "Open the consent page")),
  ];
  const offer = dialog(`Authorize ${name}`, steps, {});
}

const cells = ({ name, type, grant, oauth, baseUrl, hosts, state, reason, updatedAt }) => [
  h("code", {}, name),
  [type, grant, oauth && `through ${oauth}`].filter(Boolean).join(", "),
  [baseUrl, ...hosts].map((each) => h("div", { class: "clipped", title: each }, each)),
  [badge(state), reason && h("p", { class: "message muted" }, reason)],
  when(updatedAt),
  grant === "authorization_code" &&
    button("Authorize…", () => offerConsent(name), { "aria-label": `Authorize ${name}`, "data-key": name }),
];

export const connections = async ({ signal }) => [
  head("Connections"),
  await pagedTable({
    resource: "connections",
    headers: ["Name", "Type", "May go to", "State", "Changed", "Consent"],
    cells,
    empty: ["There are none. Store one with ", h("code", {}, "stockpot connections set"), "."],
    signal,
  }),
];

// The cards above a run's graph that tell how it ended: its error, a cleanup that is going on, and that one's errors.

import { may } from "../api.js";
import { button, h, showIfChanged } from "../dom.js";
import { hasEnded } from "../live.js";
import { offerToForce } from "./actions.js";
import { errorView } from "./details.js";
import { nodeLink } from "./words.js";

const failureCard = (run, error) =>
  h(
    "section",
    { class: "card" },
    h("h2", {}, error.nodeId ? ["It failed at ", nodeLink(run.id, error.nodeId)] : "Why it ended"),
    errorView(error),
  );

const cleanupCard = (run, { after }) =>
  h(
    "section",
    { class: "card asking head", role: "status" },
    h(
      "div",
      {},
      h("h2", {}, `It ${after === "failed" ? "has failed" : "was canceled"}, and is cleaning up`),
      h("span", { class: "muted" }, "The run stays open until its undos and its finally are done."),
    ),
    may("run") && button("Stop cleaning up…", () => offerToForce(run)),
  );

const errorsCard = ({ id, cleanupErrors: errors }) =>
  h(
    "section",
    { class: "card cleanup-errors" },
    h("h2", {}, errors.length === 1 ? "1 cleanup error" : `${errors.length} cleanup errors`),
    h(
      "ul",
      {},
      errors.map(({ nodeId, code, message }) =>
        h("li", { class: "problem" }, nodeId && [nodeLink(id, nodeId), " "], h("code", {}, code), " ", message),
      ),
    ),
  );

export function endingView() {
  const [cleaning, failure, errors] = [h("div"), h("div"), h("div")];
  return {
    elements: [cleaning, failure, errors],
    update(run, reported) {
      const cleanup = hasEnded(run) ? null : reported;
      const error = run.error ?? cleanup?.error ?? null;
      showIfChanged(cleaning, cleanup?.after ?? null, () => cleanup && cleanupCard(run, cleanup));
      showIfChanged(failure, error, () => error && failureCard(run, error));
      showIfChanged(errors, run.cleanupErrors, () => run.cleanupErrors.length > 0 && errorsCard(run));
    },
  };
}

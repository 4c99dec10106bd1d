// What a person can do to a run, and the head of its page.

import { command, get, may, post } from "../api.js";
import { button, h, route, show, showIfChanged, toast, unlessExpected } from "../dom.js";
import { hasEnded } from "../live.js";
import { dialog, fields, form } from "./form.js";
import { table } from "./table.js";
import { badge, count, elapsed, runLink, titleOf, when } from "./words.js";

const some = (paths) =>
  paths.slice(0, 30).join(", ") + (paths.length > 30 ? ` and ${count(paths.length - 30)} more` : "") || "nothing";

export async function offerToRetry(run, from) {
  const { versions } = await get(["recipes", run.recipe, "versions"]).catch(() => ({ versions: [] }));
  const preview = h("div", { "aria-live": "polite" });
  const options = versions.map((each) => h("option", { value: each.version }, `Version ${each.version}`));
  const choice = h("select", { onchange: () => look() }, h("option", { value: "" }, "The one it ran with"), options);
  const payload = () => ({ from, version: Number(choice.value) || null });
  async function look() {
    try {
      const { kept, runAgain } = await get(["runs", run.id, "retry-preview"], payload());
      show(
        preview,
        h("p", {}, h("strong", {}, "Kept: "), some(kept)),
        h("p", {}, h("strong", {}, "To run: "), some(runAgain)),
      );
    } catch (error) {
      show(preview, h("p", { class: "problem" }, error.message));
    }
  }
  await look();
  const content = [versions.length > 0 && h("label", { class: "field" }, "Recipe", choice), preview];
  dialog(from ? `Run again from ${from}` : "Retry", content, { Retry: () => command(run.id, "retry", payload()) });
}

async function offerCheckpoints(run) {
  const { checkpoints } = await get(["runs", run.id, "checkpoints"]);
  const label = h("input", { maxlength: 200 });
  const restore = (id) => async () => {
    const copy = await post(["checkpoints", id, "restore"]);
    document.querySelector("dialog").close();
    location.hash = route(["runs", copy.id]);
  };
  const rows = checkpoints.map((each) => [each.label, when(each.createdAt), button("Restore", restore(each.id))]);
  if (!may("run")) {
    const listed = rows.map((row) => row.slice(0, 2));
    return dialog("Checkpoints", rows.length ? table(["Label", "Saved"], listed) : h("p", {}, "There are none."), {});
  }
  const content = [
    h("p", {}, "Restoring starts a new run from what was finished then. This run stays as it is."),
    rows.length > 0 && table(["Label", "Saved", "As a new run"], rows),
    h("label", { class: "field" }, "Label for a new checkpoint", label),
  ];
  dialog("Checkpoints", content, {
    "Save a checkpoint": () =>
      post(["runs", run.id, "checkpoints"], { label: label.value || null }).then(() => toast("Saved.")),
  });
}

function offerToCancel(run) {
  const warning = h(
    "p",
    {},
    run.kind === "agent"
      ? "The agent stops, and the run ends for good."
      : "Its children stop too. Finished work is kept for a retry, unless it has an undo.",
  );
  const force = h("input", { type: "checkbox" });
  const choice = h("p", {}, h("label", { class: "row" }, force, "Force it: skip every undo and finally"));
  dialog("Cancel this run?", [warning, run.kind === "recipe" && choice], {
    "Cancel the run": () => command(run.id, "cancel", force.checked ? { force: true } : undefined),
  });
}

export function offerToForce(run) {
  const warning = "Its undos and its finally are cut off, in its children too. What has not been undone stays done.";
  dialog("Stop cleaning up?", h("p", {}, warning), {
    "Force the run to end": () => command(run.id, "cancel", { force: true }),
  });
}

function actions(run, refresh) {
  const send = (label, type) =>
    button(label, () =>
      command(run.id, type)
        .then(refresh)
        .catch((error) => toast(error.message, true)),
    );
  const isRecipe = run.kind === "recipe";
  const commands = [
    isRecipe && !hasEnded(run) && (run.held ? send("Resume", "resume") : send("Pause", "pause")),
    !isRecipe && !hasEnded(run) && send("Close", "close"),
    !hasEnded(run) && button("Cancel…", () => offerToCancel(run)),
    isRecipe &&
      hasEnded(run) &&
      run.status !== "completed" &&
      button("Retry…", () => offerToRetry(run), { class: "primary" }),
  ];
  return [
    may("run") && commands,
    isRecipe && button("Checkpoints…", () => offerCheckpoints(run)),
    run.temporalUrl &&
      h("a", { class: "button", href: run.temporalUrl, target: "_blank", rel: "noreferrer" }, "Open in Temporal"),
  ];
}

export function runHead() {
  const [title, trouble, buttons, facts, clock] = [
    h("div", { class: "row", role: "status" }),
    h("div"),
    h("div", { class: "row" }),
    h("span"),
    h("span"),
  ];
  return {
    element: h(
      "header",
      { class: "head" },
      h("div", {}, title, h("p", { class: "facts muted" }, facts, clock), trouble),
      buttons,
    ),
    update(run, live) {
      showIfChanged(title, run.status, () => [h("h1", {}, titleOf(run)), badge(run.status)]);
      showIfChanged(trouble, run.trouble, () => run.trouble && h("p", { class: "problem" }, run.trouble));
      showIfChanged(buttons, [hasEnded(run), run.status === "completed", run.held, run.attempt], () =>
        actions(run, () => live?.refresh().catch(unlessExpected)),
      );
      showIfChanged(facts, [run.attempt, run.version], () => [
        h("code", {}, run.id),
        run.version && [
          " · ",
          h("a", { href: route(["recipes", run.recipe], { version: run.version }) }, `version ${run.version}`),
        ],
        run.attempt > 1 && ` · attempt ${run.attempt}`,
        run.parentRunId && [
          " · child of ",
          runLink(run.parentRunId),
          run.triggerId && ` by the trigger ${run.triggerId}`,
        ],
        [" · ", when(run.createdAt)],
      ]);
      const how = hasEnded(run) || !live ? "" : live.isStreaming ? "live" : "checking every 2 s";
      clock.textContent = ["", run.status === "pending" ? "waiting for a worker" : elapsed(run), how]
        .filter((part, at) => part || !at)
        .join(" · ");
    },
  };
}

function approvalCard(run, wait) {
  const asked = fields(wait.form?.properties ?? {}, (name) => wait.form.required?.includes(name));
  const decide = (approved) => async () =>
    command(
      run.id,
      "approve",
      run.kind === "agent"
        ? { requestId: wait.nodeId, approved }
        : { nodeId: wait.nodeId, approved, values: await asked.values() },
    );
  return h(
    "section",
    { class: "card asking", "aria-label": "An approval is needed" },
    h("h2", {}, run.kind === "agent" ? "The agent asks to go ahead with this" : `${wait.nodeId} needs a decision`),
    wait.message && h("pre", { class: "message" }, wait.message),
    wait.expiresAt && h("p", { class: "muted" }, "Expires ", when(wait.expiresAt)),
    may("run") && form(asked.elements, { Approve: decide(true), Reject: decide(false) }),
  );
}

/** A card for each of the first few approvals. One that is still open is left alone, with what was typed in it. */
export function approvals() {
  const element = h("div");
  const cards = new Map();
  return {
    element,
    update(run) {
      const open = new Map(
        run.waits
          .filter((wait) => wait.kind === "approval")
          .slice(0, 5)
          .map((wait) => [wait.nodeId, wait]),
      );
      for (const [id, card] of cards) if (!open.has(id) && cards.delete(id)) card.remove();
      for (const [id, wait] of open) if (!cards.has(id)) element.append(cards.set(id, approvalCard(run, wait)).get(id));
    },
  };
}

// An agent's run, as a conversation.

import { command, get, may } from "../api.js";
import { button, every, h, show, showIfChanged } from "../dom.js";
import { follow, hasEnded } from "../live.js";
import { approvals, runHead } from "../parts/actions.js";
import { form } from "../parts/form.js";
import { badge, count } from "../parts/words.js";

const LONGEST_DIFF = 3_000;
const LINE_KINDS = { "+": "added", "-": "removed", "@": "hunk", d: "file" };

function diffView(diff) {
  const lines = diff.split("\n");
  const files = lines.filter((line) => line.startsWith("diff --git")).length;
  return [
    h("summary", {}, `Changes so far, in ${files} ${files === 1 ? "file" : "files"}`),
    h(
      "pre",
      { class: "diff", tabindex: 0 },
      lines.slice(0, LONGEST_DIFF).map((line) => h("div", { class: LINE_KINDS[line[0]] }, line || " ")),
    ),
    lines.length > LONGEST_DIFF &&
      h("p", { class: "muted" }, `${count(lines.length - LONGEST_DIFF)} more lines are in the run's events.`),
  ];
}

function conversation() {
  const element = h("div", { class: "conversation", role: "log", "aria-label": "The conversation" });
  const calls = new Map();
  let diff = null;

  const add = (kind, ...content) => element.appendChild(h("div", { class: kind }, content));
  const said = (kind, who, text) => add(`said ${kind}`, h("small", {}, who), h("div", { class: "message" }, text));

  function callOf({ callId }) {
    if (!calls.has(callId)) {
      const [title, output] = [h("summary"), h("pre", { tabindex: 0 })];
      calls.set(callId, { title, output });
      add("call", h("details", { open: true }, title, output));
    }
    return calls.get(callId);
  }

  const views = {
    assistant_message(event) {
      // A plain program's answer is its output, which need not be read twice.
      const { output } = [...calls.values()].at(-1) ?? {};
      if (output?.textContent.trim() === event.text.trim()) output.parentElement.open = false;
      said("agent", "Agent", event.text);
    },
    command_output: (event) => callOf(event).output.append(event.text),
    error: (event) => add("problem", event.message),
    tool_call(event) {
      if (event.status === "approval_required") return;
      const call = callOf(event);
      call.subject = event.command
        ? `$ ${event.command}`
        : (event.title ?? (event.paths && `Edit ${event.paths.join(", ")}`) ?? call.subject ?? event.tool);
      show(
        call.title,
        h("code", {}, call.subject),
        badge(event.status),
        event.exitCode ? ` exit ${event.exitCode}` : null,
      );
    },
    diff(event) {
      diff?.remove(); // each holds all the changes, so a turn shows only its latest
      diff = add("call", h("details", { open: true }, diffView(event.diff)));
    },
    terminal_status(event) {
      if (diff) element.append(diff);
      diff = null;
      add("note", "Turn ", badge(event.status), event.error && ` ${event.failureKind}: ${event.error}`);
    },
    system(event) {
      if (event.text) said("person", event.kind === "steered" ? "You, steering" : "You", event.text);
      else if (event.message) add("note", event.message, event.error && ` ${event.error}`);
    },
  };

  function take(event) {
    const isAtEnd = element.scrollHeight - element.scrollTop - element.clientHeight < 80;
    views[event.type]?.(event);
    if (isAtEnd) element.scrollTop = element.scrollHeight;
  }

  return { element, take };
}

export async function agentRun(first, signal) {
  const [{ input }, { backends }] = await Promise.all([
    get(["runs", first.id], {}, signal),
    get(["backends"], {}, signal),
  ]);
  const canSteer = backends.find(({ name }) => name === input.backendProfile)?.capabilities.includes("steer") ?? true;
  const [head, asking, talk, box] = [runHead(), approvals(), conversation(), h("div")];
  const text = h("textarea", { rows: 3, required: true });
  text.addEventListener(
    "keydown",
    (event) => event.key === "Enter" && (event.ctrlKey || event.metaKey) && text.form.requestSubmit(),
  );
  const send = (type) => async () => {
    await command(first.id, type, { text: text.value });
    text.value = "";
  };
  const composer = form(
    h("label", { class: "field" }, "Message", text),
    { "Send a turn": send("turn"), ...(canSteer && { "Steer this turn": send("steer") }) },
    button("Interrupt", () => command(first.id, "interrupt")),
  );

  function onRun(run) {
    asking.update(run);
    showIfChanged(box, hasEnded(run), () => may("run") && !hasEnded(run) && h("div", { class: "card" }, composer));
  }

  const live = follow(first, 0, signal, { onEvent: talk.take, onRun });
  head.update(first, live);
  every(250, signal, () => head.update(live.run, live));
  return [head.element, h("div", { class: "reading" }, talk.element, asking.element, box)];
}

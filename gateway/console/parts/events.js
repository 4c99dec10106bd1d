// Sending the event that a `wait` is waiting for.

import { call, command, may, parse } from "../api.js";
import { button, h, toast } from "../dom.js";
import { dialog } from "./form.js";

function payloadOf(text) {
  try {
    return text.trim() ? parse(text) : null;
  } catch {
    throw new Error('The payload is not JSON. Write it as in {"amount": 40}, and put text in double quotes.');
  }
}

function offerToSend({ runId, event: name, key }) {
  const text = h("textarea", { rows: 4, class: "code" });
  // A second press, after an answer that was lost, must not leave another event for a later wait.
  const headers = { "Idempotency-Key": crypto.getRandomValues(new Uint32Array(4)).join("-") };
  async function send() {
    const payload = payloadOf(text.value);
    if (key == null) return command(runId, "event", { name, payload });
    const { status, runIds } = await call("POST", ["events"], { body: { name, key, payload }, headers });
    toast(
      {
        delivered: `It went to ${runIds.length === 1 ? "1 run" : `${runIds.length} runs`}.`,
        buffered: "No run is waiting for it now, so it is kept for the next that does.",
        duplicate: "It had been sent already.",
      }[status],
    );
  }
  const reach =
    key == null ? "It goes to this run." : ["It goes to every run that waits with the key ", h("code", {}, key), "."];
  const content = [
    h("p", { class: "message" }, reach),
    h("label", { class: "field" }, "Payload, as JSON (optional)", text),
  ];
  dialog(`Send the event ${name}`, content, { Send: send });
}

export const sendButton = (wait) =>
  wait?.kind === "event" &&
  may("run") &&
  button("Send…", () => offerToSend(wait), { "data-key": `${wait.runId} ${wait.nodeId}` });

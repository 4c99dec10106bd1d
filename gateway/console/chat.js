// The chat page. The browser keeps the conversation, so an answer that takes a day is fetched at the next visit.
import { h, showIfChanged, sleep } from "./dom.js";

const STORED = `stockpot-chat ${location.pathname}`;
const MOST_TURNS = 200;
const SLOW = 15_000;
const [talk, list, refusal, forget] = ["talk", "turns", "refusal", "forget"].map((id) => document.getElementById(id));
const [form, field] = ["form", "textarea"].map((tag) => document.querySelector(tag));

// Not `randomUUID`, which a page lacks over plain HTTP.
const newId = () =>
  Array.from(crypto.getRandomValues(new Uint8Array(16)), (byte) => byte.toString(16).padStart(2, "0")).join("");
const newChat = () => ({ sessionId: newId(), turns: [] });

/** A turn's status is `sending`, `unsent` or `lost`, or else the gateway's `pending`, `answered` or `failed`. */
let chat = stored() ?? newChat();
let following = new AbortController();

function stored() {
  try {
    const found = JSON.parse(localStorage.getItem(STORED));
    return Array.isArray(found?.turns) ? found : null;
  } catch {
    return null;
  }
}

function keep() {
  draw();
  for (let most = MOST_TURNS; most >= 1; most >>= 1) {
    try {
      return localStorage.setItem(STORED, JSON.stringify({ ...chat, turns: chat.turns.slice(-most) }));
    } catch {
      // Storage is full or forbidden. The page goes on with what it holds.
    }
  }
}

/** By its id, since another tab or "New chat" may have replaced the conversation meanwhile. */
function change(id, news) {
  const turn = chat.turns.find((each) => each.id === id);
  if (!turn || ["answered", "failed", news.status].includes(turn.status)) return draw();
  Object.assign(turn, news);
  keep();
}

async function post(body, wait, signal) {
  const url = new URL(location.href);
  url.searchParams.set("wait", wait);
  const request = { method: "POST", headers: { "Content-Type": "application/json" }, signal };
  try {
    const response = await fetch(url, { ...request, body: JSON.stringify({ sessionId: chat.sessionId, ...body }) });
    return { ...(await response.json()), ok: response.ok, httpStatus: response.status };
  } catch {
    return { ok: false };
  }
}

async function send({ id, message }) {
  change(id, { status: "sending" });
  const reply = await post({ messageId: id, message }, 0, AbortSignal.timeout(60_000));
  if (reply.ok) {
    change(id, { status: reply.status, text: reply.text, at: Date.now() });
  } else if ([413, 422].includes(reply.httpStatus) && !field.value) {
    chat.turns = chat.turns.filter((each) => each.id !== id);
    field.value = message;
    refusal.textContent = `Not sent. ${reply.detail}`;
    fit();
    keep();
  } else {
    change(id, { status: "unsent", text: reply.detail });
  }
  follow();
}

/** It never sends the message again, which could start a second run once the first has been pruned. */
async function ask({ id, status }, wait, signal) {
  const reply = await post({ messageId: id }, wait, AbortSignal.any([signal, AbortSignal.timeout(60_000)]));
  if (reply.ok) change(id, { status: reply.status, text: reply.text });
  else if (status === "sending") change(id, { status: "unsent", text: null });
  else if (status === "pending" && reply.code === "message_not_found") change(id, { status: "lost" });
  else draw();
  return reply.ok;
}

/** One request at a time, and none from a hidden tab, since a browser allows only a few to one host. */
async function follow() {
  following.abort();
  const { signal } = (following = new AbortController());
  for (let pause = 250; !signal.aborted && !document.hidden; await sleep(pause)) {
    const [newest, ...older] = chat.turns.filter((turn) => turn.status === "pending").reverse();
    if (!newest) return;
    const isReached = await ask(newest, older.length ? 2 : 8, signal);
    for (const turn of older) if (isReached) await ask(turn, 0, signal);
    pause = isReached ? 250 : Math.min(pause * 2, 15_000);
  }
}

function bubble(kind, who, text) {
  const said = h("p", { class: "message", dir: "auto" }, text);
  return h("div", { class: `said ${kind}` }, h("span", { class: "unseen" }, who), said);
}

const note = (text) => h("p", { class: "aside" }, text);

function outcome(turn, isSlow) {
  const again = () => (send(turn), field.focus());
  switch (turn.status) {
    case "answered":
    case "failed":
      return bubble(turn.status, "Answer: ", turn.text);
    case "lost":
      return note("The answer to this message is no longer kept.");
    case "unsent":
      return h(
        "p",
        { class: "aside unsent" },
        h("span", { class: "problem" }, turn.text ?? "Not sent."),
        h("button", { type: "button", onclick: again }, "Send again"),
      );
  }
  if (isSlow) return note("This is taking a while. You can close the page: the answer will be here when it is ready.");
  return h("div", { class: "said dots", role: "img", "aria-label": "Waiting for the answer" }, h("i"), h("i"), h("i"));
}

/** Only what has changed is rebuilt, so that a screen reader reads only that and a selection stays. */
function draw() {
  const wasAtEnd = talk.scrollHeight - talk.scrollTop - talk.clientHeight < 60;
  const ids = new Set(chat.turns.map((turn) => turn.id));
  for (const element of [...list.children]) if (!ids.has(element.id)) element.remove();
  let news;
  for (const turn of chat.turns) {
    const element =
      document.getElementById(turn.id) ??
      list.appendChild(h("div", { id: turn.id }, bubble("own", "You: ", turn.message), h("div")));
    const isWaiting = ["sending", "pending"].includes(turn.status);
    const isSlow = turn.status === "pending" && Date.now() - turn.at > SLOW;
    showIfChanged(element.lastChild, [isWaiting || turn.status, isSlow], () => {
      if (!isSlow || turn === chat.turns.at(-1)) news = element;
      return outcome(turn, isSlow);
    });
  }
  forget.hidden = chat.turns.length === 0;
  // A late answer may be far up, and a long one is read from its top.
  if (wasAtEnd) news?.scrollIntoView({ block: "start" });
}

function fit() {
  field.style.height = "auto";
  field.style.height = `${field.scrollHeight + 2}px`;
}

form.addEventListener("submit", (event) => {
  event.preventDefault();
  const turn = { id: newId(), message: field.value.trim(), status: "sending", at: Date.now() };
  field.focus();
  if (!turn.message) return;
  chat.turns.push(turn);
  field.value = refusal.textContent = "";
  fit();
  keep();
  talk.scrollTop = talk.scrollHeight;
  send(turn);
});
field.addEventListener("input", fit);
field.addEventListener("keydown", (event) => {
  const isComposing = event.isComposing || event.keyCode === 229; // Safari has only the second
  if (event.key !== "Enter" || event.shiftKey || isComposing) return;
  event.preventDefault();
  form.requestSubmit();
});
forget.addEventListener("click", () => {
  const isWaiting = chat.turns.some((turn) => turn.status === "pending");
  if (isWaiting && !confirm("An answer is still to come, and would not be shown. Begin a new chat?")) return;
  chat = newChat();
  refusal.textContent = "";
  keep();
  field.focus();
});
addEventListener("storage", (event) => {
  if (event.key !== STORED) return;
  chat = stored() ?? newChat();
  draw();
  follow();
});
document.addEventListener("visibilitychange", follow);

form.hidden = false;
draw();
field.focus();
for (const turn of chat.turns.filter((each) => ["sending", "unsent"].includes(each.status))) {
  await ask(turn, 0, new AbortController().signal); // it may have arrived, and only the reply been lost
}
follow();

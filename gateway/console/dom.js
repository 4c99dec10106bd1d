// Elements are only ever built here, from nodes and text. Nothing is parsed as HTML, so users' text stays text.

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes ?? {})) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (name === "style") Object.assign(element.style, value);
    else if (value !== false && value != null) element.setAttribute(name, value === true ? "" : value);
  }
  return show(element, children);
}

export const h = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** Replace the children. What is false or null is left out. */
export function show(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter((child) => child !== false && child != null));
  return element;
}

/** Rebuild the children only if `state` has changed, and give the focus back to the control that had it. */
export function showIfChanged(element, state, build) {
  const key = JSON.stringify(state);
  if (element.shownState === key) return;
  element.shownState = key;
  const focused = element.contains(document.activeElement) ? document.activeElement : null;
  const label = (control) => control.dataset.key ?? control.textContent;
  show(element, build());
  if (focused) [...element.querySelectorAll(focused.tagName)].find((each) => label(each) === label(focused))?.focus();
}

/** A link within the console, as in `route(["runs", id], {node})`. */
export function route(parts, query = {}) {
  const search = new URLSearchParams(Object.entries(query).filter(([, value]) => value)).toString();
  return `#/${parts.map(encodeURIComponent).join("/")}${search && `?${search}`}`;
}

export function toast(message, isError = false) {
  const note = h("p", { class: isError ? "problem" : "" }, message);
  show(document.getElementById("toast"), note);
  setTimeout(() => note.remove(), isError ? 12_000 : 4_000);
}

/** A button that is busy while its action runs, and shows what went wrong. */
export function button(label, action, attributes = {}) {
  async function onclick({ currentTarget: control }) {
    if (control.ariaDisabled === "true") return;
    control.ariaDisabled = "true";
    try {
      await action();
    } catch (error) {
      toast(error.message, true);
    } finally {
      control.ariaDisabled = null;
    }
  }
  return h("button", { type: "button", onclick, ...attributes }, label);
}

/** Run `work` soon, and never more often than once in `pause` milliseconds or twice at a time. */
export function throttled(work, pause, signal) {
  let isRunning = false;
  let isWanted = false;
  return async () => {
    isWanted = true;
    if (isRunning) return;
    isRunning = true;
    while (isWanted && !signal.aborted) {
      isWanted = false;
      await Promise.resolve(work()).catch(unlessExpected);
      await sleep(pause);
    }
    isRunning = false;
  };
}

export function every(pause, signal, work) {
  const timer = setInterval(work, pause);
  if (signal.aborted) clearInterval(timer);
  signal.addEventListener("abort", () => clearInterval(timer));
}

export const sleep = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

/** For background work: leaving a page aborts its requests, and the banner tells of a gateway that is away. */
export function unlessExpected(error) {
  if (error.name !== "AbortError" && error.name !== "ApiError") throw error;
}

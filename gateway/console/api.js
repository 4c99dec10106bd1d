const STORED_KEY = "stockpot.key";

export const key = {
  get: () => localStorage.getItem(STORED_KEY),
  set: (value) => (value ? localStorage.setItem(STORED_KEY, value) : localStorage.removeItem(STORED_KEY)),
};

const SCOPES = ["read", "run", "admin"];
let known = {};

/** Learn the key's scope, which `may` then goes by. */
export async function identify(signal) {
  const current = key.get();
  if (known.key !== current) known = { ...(await get(["whoami"], {}, signal)), key: current };
}

export const may = (scope) => SCOPES.indexOf(known.scope) >= SCOPES.indexOf(scope);

export const tenant = () => known.tenantId;

export class ApiError extends Error {
  name = "ApiError";

  constructor(problem) {
    super(problem.detail);
    this.status = problem.status;
    this.problems = problem.errors ?? [];
  }
}

/** As `JSON.parse`, but an integer that is too long for a number keeps its digits. */
export function parse(text) {
  if (!/\d{16}/.test(text) || !JSON.rawJSON) return JSON.parse(text);
  return JSON.parse(text, (_, value, { source }) =>
    typeof value === "number" && !Number.isSafeInteger(value) && /^-?\d+$/.test(source) ? JSON.rawJSON(source) : value,
  );
}

export function request(method, parts, { query = {}, headers = {}, body, signal } = {}) {
  const search = new URLSearchParams(Object.entries(query).filter(([, value]) => value != null && value !== ""));
  const content = body === undefined || typeof body === "string" || body instanceof Blob ? body : JSON.stringify(body);
  return fetch(`api/v1/${parts.map(encodeURIComponent).join("/")}?${search}`, {
    method,
    headers: { ...headers, Authorization: `Bearer ${key.get()}` },
    body: content,
    signal,
  });
}

/** For a request that got no answer, or one that broke off. */
function unanswered(error) {
  if (error?.name === "AbortError") throw error;
  document.getElementById("away").hidden = false;
  throw new ApiError({ detail: "The gateway is not answering.", status: 0 });
}

async function answered(method, parts, options) {
  const response = await request(method, parts, options).catch(unanswered);
  if (!response.ok && response.headers.get("content-type") !== "application/problem+json") unanswered();
  document.getElementById("away").hidden = true;
  if (response.status === 401) dispatchEvent(new Event("signed-out"));
  if (!response.ok) throw new ApiError(await response.json().catch(unanswered));
  return response;
}

export async function call(method, parts, options) {
  const text = await (await answered(method, parts, options)).text().catch(unanswered);
  return text ? parse(text) : null;
}

export const get = (parts, query, signal) => call("GET", parts, { query, signal });
export const post = (parts, body) => call("POST", parts, { body });
export const isAway = () => !document.getElementById("away").hidden;

export async function command(runId, type, payload) {
  const sent = await post(["runs", runId, "commands"], { type, payload });
  if (sent.error) throw new ApiError({ detail: sent.error });
}

export const upload = (file) => call("POST", ["files"], { query: { name: file.name }, body: file });

export async function download(file) {
  const content = await (await answered("GET", ["files", file.id])).blob().catch(unanswered);
  const url = URL.createObjectURL(content.slice(0, content.size, "application/octet-stream"));
  Object.assign(document.createElement("a"), { href: url, download: file.name }).click();
  setTimeout(() => URL.revokeObjectURL(url), 60_000);
}

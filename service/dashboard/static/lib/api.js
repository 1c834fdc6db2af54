// The HTTP API. Addresses are relative, so the dashboard also works under a proxy's prefix.
import { h } from "./dom.js";
import { askForToken, authorization } from "./token.js";

const PAGE_SIZE = 50;
// A connection that died silently must not stall a poll for ever.
const READ_TIMEOUT_MS = 15_000;

/** The API's error object. `status` is 0 when no reply came. */
export class ApiError extends Error {
  constructor(status, { message, code = null, field = null }) {
    super(message);
    Object.assign(this, { status, code, field });
  }
}

/** A mistake in one field, shaped like the server's refusals. */
export const invalid = (field, message) => new ApiError(422, { field, message });

function unreachable() {
  throw new ApiError(0, { message: "Cannot reach the server." });
}

export function refusal(status, text) {
  try {
    return new ApiError(status, JSON.parse(text).error);
  } catch {
    return new ApiError(status, { message: `The server answered with status ${status}.` });
  }
}

export async function request(path, { timeout, headers, ...options } = {}) {
  for (;;) {
    const reply = await fetch(`v1/${path}`, {
      ...options,
      cache: "no-store",
      headers: { ...headers, ...authorization() },
      signal: timeout && AbortSignal.timeout(timeout),
    }).catch(unreachable);
    if (reply.ok) return reply;
    if (reply.status !== 401) throw refusal(reply.status, await reply.text().catch(unreachable));
    await askForToken();
  }
}

const json = (reply) => reply.json().catch(unreachable);

export const get = (path) => request(path, { timeout: READ_TIMEOUT_MS }).then(json);

/** Like `get`, but null where there is no such thing. */
export const find = (path) =>
  get(path).catch((error) => (error.status === 404 ? null : Promise.reject(error)));

export const remove = (path) => request(path, { method: "DELETE" });

/** A request that is sent again with the same `key` takes effect once. */
export function post(path, body = {}, key = null) {
  const headers = { "Content-Type": "application/json", ...(key && { "Idempotency-Key": key }) };
  return request(path, { method: "POST", headers, body: JSON.stringify(body) }).then(json);
}

export const randomId = () => crypto.getRandomValues(new BigUint64Array(1))[0].toString(36);

/** The first "jobs", "datasets" or "scorings", and whether there are more. */
export async function list(kind, pages = Infinity, filters = {}) {
  const items = [];
  const query = new URLSearchParams({ ...filters, limit: PAGE_SIZE });
  for (let read = 0; read < pages; read++) {
    const page = await get(`${kind}?${query}`);
    items.push(...page[kind]);
    if (!page.next) return { items, more: false };
    query.set("cursor", page.next);
  }
  return { items, more: true };
}

/** A plain link cannot carry the token, so fetch the file and hand it to the browser. */
export async function download(path, filename) {
  const reply = await request(path);
  const href = URL.createObjectURL(await reply.blob().catch(unreachable));
  h("a", { href, download: filename }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/** Where no token is needed, the browser writes the file to disk as it comes. */
export async function downloadLarge(path, filename) {
  if (authorization().Authorization) await download(path, filename);
  else h("a", { href: `v1/${path}`, download: filename }).click();
}

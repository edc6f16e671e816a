// Calls to the gateway's public routes.

import { stored } from "./shared/masthead.js";

const KEY_STORE = "boresight-key";
const REPLY_TIMEOUT_MS = 10000;
const DOWNLOAD_TIMEOUT_MS = 300000;

// Kept for this tab only, and never put in an address.
let key = stored("sessionStorage", KEY_STORE);

export const hasKey = () => Boolean(key);

export function useKey(text) {
  key = text;
  stored("sessionStorage", KEY_STORE, text);
}

/** `status` is 0 if no reply came. */
export class ApiError extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

export const trackRoute = (id, rest = "") => `v1/tracks/${encodeURIComponent(id)}${rest}`;
export const sensorRoute = (id, rest = "") => `v1/sensors/${encodeURIComponent(id)}${rest}`;

async function call(route, parameters, timeout, read, more = {}) {
  const query = String(new URLSearchParams(Object.entries(parameters).filter(([, value]) => value != null)));
  // The browser sends the ETag by itself. A reply to `since` or `start` is never asked for again, so it is not stored.
  const cache = parameters.since || parameters.start ? "no-store" : "no-cache";
  const options = { cache, headers: key ? { Authorization: `Bearer ${key}` } : {}, signal: AbortSignal.timeout(timeout), ...more };
  let reply;
  try {
    reply = await fetch(query ? `${route}?${query}` : route, options);
    if (reply.ok) return await read(reply);
  } catch {
    throw new ApiError(0, "the gateway does not answer");
  }
  const problem = await reply.json().catch(() => ({}));
  throw new ApiError(reply.status, problem.error ?? `the gateway answered ${reply.status}`);
}

export const get = (route, parameters = {}) => call(route, parameters, REPLY_TIMEOUT_MS, (reply) => reply.json());

export const post = (route, body, writeKey) =>
  call(route, {}, DOWNLOAD_TIMEOUT_MS, (reply) => reply.json(), { method: "POST", body, headers: writeKey ? { Authorization: `Bearer ${writeKey.trim()}` } : {} });

/** Every page of a list, as one reply. */
export async function getAll(route, parameters = {}) {
  const whole = await get(route, parameters);
  while (whole.next) {
    const page = await get(route, { ...parameters, cursor: whole.next });
    for (const [name, value] of Object.entries(page)) whole[name] = Array.isArray(value) ? whole[name].concat(value) : value;
  }
  return whole;
}

export const newestEvents = async (parameters) => (await get("v1/events", { latest: 100, ...parameters })).events;

/** Save a reply as a file. A plain link would not carry the key. */
export const download = (route, parameters) =>
  call(route, parameters, DOWNLOAD_TIMEOUT_MS, async (reply) => {
    const link = document.createElement("a");
    link.download = /filename="(.*)"/.exec(reply.headers.get("Content-Disposition"))[1];
    link.href = URL.createObjectURL(await reply.blob());
    link.click();
    setTimeout(() => URL.revokeObjectURL(link.href), 60000);
  });

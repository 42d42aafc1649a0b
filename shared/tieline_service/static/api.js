// Calls to the service that served the page, and signing in to it.

import { byId, fill, h, whenChanged } from "./dom.js";
import { notice, paragraph } from "./widgets.js";

const TOKEN_KEY = `tieline token ${location.pathname}`;
const TIMEOUT_MS = 30_000;
const DOWNLOAD_TIMEOUT_MS = 30 * 60_000;
const isTokenShaped = (token) => /^[\x20-\x7e]+$/.test(token ?? "");

export class ApiError extends Error {
  constructor(status, message, details = []) {
    super(message);
    Object.assign(this, { status, details });
  }
}

async function send(path, { method, body, headers, signal, token = sessionStorage.getItem(TOKEN_KEY) } = {}) {
  const isJson = body !== undefined && !(body instanceof Blob);
  let response;
  try {
    response = await fetch(path, {
      method,
      signal: signal ?? AbortSignal.timeout(TIMEOUT_MS),
      body: isJson ? JSON.stringify(body) : body,
      headers: { Authorization: `Bearer ${token}`, ...(isJson && { "Content-Type": "application/json" }), ...headers },
    });
  } catch {
    throw new ApiError(0, "The service does not answer.");
  }
  if (response.ok) return response;
  if (response.status === 401 && token === sessionStorage.getItem(TOKEN_KEY) && !byId("page").hidden) signOut();
  const { error } = await response.json().catch(() => ({}));
  throw new ApiError(response.status, error?.message ?? `The service answered ${response.status}.`, error?.problems);
}

export async function api(path, options) {
  const response = await send(path, options);
  return response.status === 204 ? null : response.json();
}

export const nullIfAbsent = (error) => (error.status === 404 ? null : Promise.reject(error));

export async function download(path, filename) {
  // A year's statement may take longer than other requests are allowed.
  const response = await send(path, { signal: AbortSignal.timeout(DOWNLOAD_TIMEOUT_MS) });
  const href = URL.createObjectURL(await response.blob());
  h("a", { href, download: filename }).click();
  setTimeout(() => URL.revokeObjectURL(href), TIMEOUT_MS);
}

/** Yields server-sent events in batches as they arrive. EventSource cannot send a bearer token. */
export async function* events(path, lastEventId, signal) {
  const response = await send(path, { signal, headers: { "Last-Event-ID": lastEventId } });
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  let unfinished = "";
  for (let chunk; !(chunk = await reader.read()).done; ) {
    const blocks = (unfinished + chunk.value).split("\n\n");
    unfinished = blocks.pop();
    yield blocks.map(parseEvent).filter((event) => event.data);
  }
}

function parseEvent(block) {
  const field = (name) => block.split("\n").find((line) => line.startsWith(`${name}: `))?.slice(name.length + 2);
  return { name: field("event"), data: JSON.parse(field("data") ?? "null") };
}

export const pause = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

const showConnection = whenChanged((cause) => {
  const detail = paragraph(`${cause} What you see may be out of date. Trying again…`);
  fill(byId("connection"), cause && notice("bad", "Connection lost", detail));
});

/** Calls `refresh` now, and again and again while the page can be seen. Says so when that fails. */
export async function keepFresh(refresh, everyMs) {
  for (let first = true; ; first = false) {
    try {
      if (first || !document.hidden) await refresh();
      showConnection(null);
    } catch (error) {
      if (!(error instanceof ApiError)) reportError(error);
      showConnection(error.message);
    }
    const waiting = new AbortController();
    const shown = new Promise((resolve) => document.addEventListener("visibilitychange", resolve, waiting));
    await Promise.race([pause(everyMs), shown]);
    waiting.abort();
  }
}

/** Calls of `load` take turns, so that an older answer never replaces a newer one. */
export function oneAtATime(load) {
  let previous = Promise.resolve();
  return () => (previous = previous.then(load, load));
}

function signOut() {
  sessionStorage.removeItem(TOKEN_KEY);
  location.reload();
}

/** A fragment never reaches the server or its logs. It is taken out of the address bar and the history. */
function takeTokenFromAddress() {
  const found = /[#&]token=([^&]*)/.exec(location.hash);
  if (!found) return null;
  history.replaceState(null, "", location.pathname + location.search);
  try {
    return decodeURIComponent(found[1]);
  } catch {
    return found[1];
  }
}

/** Resolves once the user has a token that the service accepts, and shows the page with the service's release. */
export async function signIn(hint) {
  const problem = h("p", { class: "problem", role: "alert" });
  const accepts = async (token) => {
    try {
      if (!isTokenShaped(token)) throw new ApiError(401);
      fill(byId("release"), `Release ${(await api("v1/version", { token })).version}`);
      sessionStorage.setItem(TOKEN_KEY, token);
      return true;
    } catch (error) {
      fill(problem, [401, 403].includes(error.status) ? "That token does not open this page." : error.message);
      return false;
    }
  };
  addEventListener("hashchange", async () => {
    const token = takeTokenFromAddress();
    if (token && (await accepts(token))) location.reload();
  });
  const known = takeTokenFromAddress() ?? sessionStorage.getItem(TOKEN_KEY);
  if (!known || !(await accepts(known))) await askForToken(accepts, problem, hint);
  byId("sign-out").onclick = signOut;
  byId("page").hidden = byId("sign-out").hidden = false;
}

function askForToken(accepts, problem, hint) {
  return new Promise((resolve) => {
    const input = h("input", { type: "password", required: true, autocomplete: "current-password" });
    const onsubmit = async (event) => {
      event.preventDefault();
      if (await accepts(input.value.trim())) resolve(form.remove());
    };
    const form = h(
      "form",
      { class: "card sign-in", onsubmit },
      h("h2", {}, "Sign in"),
      h("p", { class: "muted" }, hint),
      h("label", { class: "field" }, "Access token", input),
      problem,
      h("button", { class: "primary" }, "Sign in"),
    );
    byId("page").before(form);
    input.focus();
  });
}

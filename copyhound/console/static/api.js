// Requests to the API, as the signed-in session.

import { UNREACHABLE, checkSession, csrfToken } from "./session.js";

const SESSION_STATUSES = [401, 403];

function refusal(status, text) {
  let message = status ? `The request failed with HTTP ${status}. Try again.` : UNREACHABLE;
  try {
    message = JSON.parse(text).detail || message;
  } catch {
    // A proxy answers with a page of its own.
  }
  return Object.assign(new Error(message), { status });
}

/** Resolves to the answer's JSON. Rejects with an error whose message is fit to show, and which has the `status` of
 * a refusal. */
export async function call(method, path, body) {
  const isJson = body && !(body instanceof FormData);
  const token = csrfToken();
  const headers = { "X-CSRF-Token": token, ...(isJson && { "Content-Type": "application/json" }) };
  let response, text;
  try {
    response = await fetch(path, { method, headers, body: isJson ? JSON.stringify(body) : body });
    text = await response.text();
  } catch {
    throw new Error(UNREACHABLE);
  }
  if (await isWorthRepeating(response.status, token)) return call(method, path, body);
  if (!response.ok) throw refusal(response.status, text);
  return response.headers.get("Content-Type")?.includes("json") && text ? JSON.parse(text) : {};
}

/** Whether a request was refused only because its token is of a session that has since been replaced. */
async function isWorthRepeating(status, token) {
  if (!SESSION_STATUSES.includes(status)) return false;
  await checkSession();
  return token !== csrfToken();
}

/** Posts files, and gives each result to `onResult` as it comes. fetch() cannot tell how much has been sent. */
export async function stream(path, body, listeners) {
  const token = csrfToken();
  try {
    await upload(path, body, listeners);
  } catch (error) {
    if (!(await isWorthRepeating(error.status, token))) throw error;
    await stream(path, body, listeners);
  }
}

function upload(path, body, { onResult, onProgress, onNote, signal }) {
  return new Promise((resolve, reject) => {
    const request = new XMLHttpRequest();
    let position = 0;
    let answered = 0;
    const readLines = () => {
      if (request.status !== 200) return;
      const text = request.responseText;
      for (let end; (end = text.indexOf("\n", position)) >= 0; position = end + 1) {
        const result = JSON.parse(text.slice(position, end));
        if (!("file" in result)) return reject(new Error(result.detail));
        onResult(result);
        onProgress(0.3 + (0.7 * ++answered) / request.getResponseHeader("X-Total-Files"));
      }
    };
    request.upload.onprogress = (event) => onProgress((0.3 * event.loaded) / event.total);
    request.onreadystatechange = () => {
      const note = request.readyState === request.HEADERS_RECEIVED && request.getResponseHeader("X-Manifest-Notes");
      if (note) onNote?.(decodeURIComponent(note));
    };
    request.onprogress = readLines;
    request.onloadend = () => {
      readLines();
      if (request.status !== 200) reject(refusal(request.status, request.responseText));
      else if (answered < request.getResponseHeader("X-Total-Files")) reject(new Error(UNREACHABLE));
      else resolve();
    };
    signal.onabort = () => request.abort();
    request.open("POST", path);
    request.setRequestHeader("X-CSRF-Token", csrfToken());
    request.setRequestHeader("Accept", "application/x-ndjson");
    request.send(body);
  });
}

// The session that this page was drawn for, and what happens when it has ended or been replaced.

import { leaveKeepingDrafts } from "./drafts.js";

export const UNREACHABLE = "Copyhound did not answer. Check the connection, then try again.";
const OTHER_ACCOUNT = "Another account has signed in in this browser since this page was opened. Reload the page.";

const meta = (name) => document.querySelector(`meta[name=${name}]`);

export const csrfToken = () => meta("csrf-token").content;

/** Goes to the sign-in page, which leads back here. Returns an error to throw meanwhile. */
export function signInAgain(download) {
  // The sign-in page leads back only to an address that is free of punctuation.
  const escaped = (text) => text.replace(/[^\w\-./?&=%+]/g, (sign) => `%${sign.charCodeAt(0).toString(16)}`);
  leaveKeepingDrafts(`/sign-in?${new URLSearchParams({ next: escaped(location.pathname + location.search) })}`, download);
  return new Error("Your session has ended. Sign in again.");
}

/** Takes up a session that the same account began in another tab. If the session has ended, it leads to sign-in,
 * after which `download` starts. */
export async function checkSession(download) {
  const response = await fetch("/session").catch(() => Promise.reject(new Error(UNREACHABLE)));
  if (response.redirected) throw signInAgain(download);
  if (!response.ok) throw new Error(`Copyhound cannot answer just now (HTTP ${response.status}). Try again.`);
  const { account, csrf_token: token } = await response.json();
  if (account !== meta("account").content) throw new Error(OTHER_ACCOUNT);
  meta("csrf-token").content = token;
}

/** This page as the server draws it now, or null if the server refuses. */
export async function fetchPage() {
  let response, text;
  try {
    response = await fetch(location.href);
    text = await response.text();
  } catch {
    throw new Error(UNREACHABLE);
  }
  if (new URL(response.url).pathname === "/sign-in") throw signInAgain();
  if (!response.ok) return null;
  const page = new DOMParser().parseFromString(text, "text/html");
  if (page.querySelector("meta[name=account]")?.content !== meta("account").content) throw new Error(OTHER_ACCOUNT);
  return { page, movedTo: response.redirected && response.url };
}

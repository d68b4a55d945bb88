// Text that has been typed but not saved. It outlasts a redraw and a new sign-in, and leaving the page asks first.

import { FIELDS, currentValue, isEdited, isTick, keyedFields, methodOf, savedValue, setCurrentValue, setSavedValue } from "./fields.js";

// Filters and searches are GET forms, and hold nothing that could be lost.
const GUARDED = ":is(form[data-api], form[method=post]) *, textarea:not(form *)";
const storageKey = () => `drafts ${document.querySelector("meta[name=account]").content} ${location.pathname}${location.search}`;
// Set for one navigation that the console itself starts.
let nextDeparture = null;
let departure = null;

const isDraft = (field) => field.matches(GUARDED) && !field.closest("dialog:not([open]), [data-transient]") && !field.readOnly && isEdited(field);

const drafts = (root) => [...keyedFields(root)].filter(([, field]) => isDraft(field));

/** A tick or a choice is worth a question only where it changes a stored record. */
export function hasUnsaved(root = document) {
  const isWorthAsking = (field) => !(isTick(field) || field.options) || ["PATCH", "PUT"].includes(methodOf(field.form));
  return [...root.querySelectorAll(FIELDS)].some((field) => isDraft(field) && !field.hidden && isWorthAsking(field));
}

export function unfold(field) {
  for (let part = field; (part = part.parentElement?.closest("details")); ) part.open = true;
}

/** Call it before `old` is replaced. It returns the function that moves the edited fields into the replacement. */
export function carryDrafts(old) {
  const edited = drafts(old);
  const openDialogs = [...old.querySelectorAll("dialog[open][id]")].map((dialog) => dialog.id);
  return (fresh) => {
    const places = keyedFields(fresh);
    for (const [key, field] of edited) {
      const place = places.get(key);
      if (!place || currentValue(place) === currentValue(field)) continue;
      place.replaceWith(field);
      unfold(field);
    }
    for (const id of openDialogs) document.getElementById(id)?.showModal();
  };
}

/** Leaves without asking. The drafts come back, and `download` starts, when this tab next opens this page. */
export function leaveKeepingDrafts(url, download) {
  nextDeparture = departure = { download };
  location.assign(url);
}

/** Returns what `leaveKeepingDrafts` kept, after putting it back, or null. */
export function restoreDrafts() {
  const kept = JSON.parse(sessionStorage.getItem(storageKey()));
  sessionStorage.removeItem(storageKey());
  const places = keyedFields(document);
  for (const { key, value, saved } of kept?.fields ?? []) {
    const field = places.get(key);
    if (!field) continue;
    setSavedValue(field, saved);
    setCurrentValue(field, value);
    unfold(field);
    field.closest("dialog:not([open])")?.showModal();
    field.dispatchEvent(new Event("input", { bubbles: true }));
  }
  return kept;
}

addEventListener("beforeunload", (event) => {
  [departure, nextDeparture] = [nextDeparture, null];
  if (!departure && hasUnsaved()) event.preventDefault();
});

addEventListener("pagehide", () => {
  if (!departure) return;
  const fields = drafts(document)
    .filter(([, field]) => !["password", "file"].includes(field.type))
    .map(([key, field]) => ({ key, value: currentValue(field), saved: savedValue(field) }));
  sessionStorage.setItem(storageKey(), JSON.stringify({ ...departure, fields }));
});

// Sends each form or button that has `data-api` to that route. templates/forms.html writes the attributes.

import { call } from "./api.js";
import { mergeSavedChanges } from "./conflicts.js";
import { hasUnsaved } from "./drafts.js";
import { clearError, showError } from "./errors.js";
import { methodOf, setSavedValue, valuesOf } from "./fields.js";
import { outcomes } from "./outcomes.js";
import { confirmed, element, on, refresh, toast } from "./page.js";
import { mayProceed } from "./previews.js";

// How long a control stays busy while the next page loads. The user can also choose to stay.
const LEAVING_MILLISECONDS = 3000;
// The record was deleted or changed elsewhere, so the page is out of date.
const STALE_STATUSES = [404, 409];

function encoded(values) {
  if (!Object.values(values).some((value) => value instanceof File)) return values;
  const data = new FormData();
  for (const [name, value] of Object.entries(values)) data.append(name, value);
  return data;
}

/** The words on the button that sends it. */
const actionOf = (source) => (source.querySelector("button:not([type=button])") ?? source).firstChild?.textContent.trim() || source.textContent;

function close(source) {
  source.closest("dialog")?.close();
  if (source.matches("form")) source.reset();
}

async function request(source) {
  const { api, body, done, outcome, then } = source.dataset;
  const [method, path] = api.split(" ");
  const isEdit = source.matches("form") && (["PATCH", "PUT"].includes(methodOf(source)) || "replaces" in source.dataset);
  if (isEdit) await mergeSavedChanges(source);
  const values = { ...JSON.parse(body ?? "{}"), ...valuesOf(source) };
  const hasValues = Object.keys(values).length > 0;
  if (isEdit && method === "PATCH" && !hasValues) {
    close(source);
    await refresh();
    return toast("Nothing was changed");
  }
  const sent = hasValues ? encoded(values) : undefined;
  if (!(await mayProceed(method, path, sent, { question: source.dataset.question, answer: actionOf(source) }))) return;
  const answer = await call(method, path, sent);
  close(source);
  if (then) {
    location.assign(then.replace("{id}", answer.id));
    return new Promise((resolve) => setTimeout(resolve, LEAVING_MILLISECONDS));
  }
  // A key is shown only once, so the outcome must come even if the refresh fails.
  const isStale = await refresh().then(() => false, () => true);
  if (outcome) outcomes[outcome](answer, values);
  else if (done) toast(done);
  if (isStale) toast("That was done, but the page could not be brought up to date. Reload it.", { isError: true });
}

/** The control stays busy until the page shows the result, so that it cannot be used twice for one change. */
async function send(source) {
  const { confirm } = source.dataset;
  if (source.ariaBusy) return;
  if (confirm && !(await confirmed(confirm, actionOf(source), source.matches(".danger")))) return;
  source.ariaBusy = "true";
  clearError(source);
  try {
    await request(source);
  } catch (error) {
    showError(source, error.message);
    if (STALE_STATUSES.includes(error.status) && !source.closest("form")) await refresh().catch(() => {});
  } finally {
    source.ariaBusy = null;
  }
}

function discard(dialog) {
  dialog.close();
  for (const form of dialog.querySelectorAll("form")) form.reset();
}

on("click", "button[data-api]", send);
on("submit", "form[data-api]", (form, event) => {
  event.preventDefault();
  send(form);
});
// A date field changes with every digit that is typed, so it waits for the form's button.
on("change", "form[data-submit-on-change] :is(select, input:not([type=date]))", (field) => field.form.requestSubmit());
on("click", "[data-open]", (button) => {
  const dialog = document.getElementById(button.dataset.open);
  clearError(dialog);
  dialog.showModal();
});
on("click", "[data-close]", (button) => discard(button.closest("dialog")));
// Escape is also pressed to close a list of suggestions, so it asks before it discards.
document.addEventListener(
  "cancel",
  async (event) => {
    const dialog = event.target;
    if (!dialog.matches("dialog")) return;
    if (event.cancelable && hasUnsaved(dialog)) {
      event.preventDefault();
      if (!(await confirmed("Discard what you have entered?", "Discard", true))) return;
    }
    discard(dialog);
  },
  true,
);

// With no box of a group ticked, the API would apply its default, which is not what the form shows.
on("change", "fieldset", (group) => {
  group.querySelector("[type=checkbox][value]")?.setCustomValidity(group.querySelector(":checked") ? "" : "Choose at least one.");
});
on("reset", "form", (form) => {
  for (const box of form.querySelectorAll("fieldset [type=checkbox]")) box.setCustomValidity("");
});

on("input", "[data-suggest=works]", async (field) => {
  const typed = field.value;
  const query = new URLSearchParams({ search: typed, limit: 8, owner: field.form.elements.owner.value });
  const page = await call("GET", `/api/v1/works?${query}`).catch(() => ({ items: [] }));
  if (field.value === typed) field.list.replaceChildren(...page.items.map((work) => element("option", { value: work.title })));
});

on("click", "[data-copy]", async (button) => {
  const field = document.getElementById(button.dataset.copy);
  field.select();
  // Browsers offer the clipboard only over HTTPS and on loopback.
  const isCopied = await navigator.clipboard?.writeText(field.value).then(() => true, () => false);
  if (isCopied && !field.form) setSavedValue(field, field.value);
  button.textContent = isCopied ? "Copied" : "Selected: now copy it";
});

on("click", "[data-save]", (button) => {
  const field = document.getElementById(button.dataset.save);
  const file = new Blob([field.value], { type: "text/plain" });
  if (!field.form) setSavedValue(field, field.value);
  element("a", { href: URL.createObjectURL(file), download: button.dataset.name }).click();
});

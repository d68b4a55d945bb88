// The license forms: what a site with a path means, and what to say after an import.

import { call } from "./api.js";
import { outcomes, show } from "./outcomes.js";
import { counted, element, on, refresh, toast } from "./page.js";
import { changesInWords, mayProceed } from "./previews.js";

const sitesIn = (text) => text.split(/[\s,;|]+/).map((site) => site.replace(/^\w+:\/\//, "").replace(/\/+$/, "")).filter(Boolean);
const hostOf = (site) => site.split(/[/?]/)[0];

/** A site with a path may mean that part or the whole host, so the form cannot be sent until one is chosen. */
function askAboutPart(form, isAnswered) {
  const [field, question] = [form.querySelector("[data-sites]"), form.querySelector("[data-part-of-site]")];
  const parts = sitesIn(field.value).filter((site) => site !== hostOf(site));
  question.hidden = isAnswered || !parts.length;
  question.querySelector("[data-part]").textContent = `Only ${parts.join(", ")}`;
  question.querySelector("[data-whole]").textContent = `All of ${[...new Set(parts.map(hostOf))].join(", ")}`;
  field.setCustomValidity(question.hidden ? "" : "Choose below whether this means a part of the site or all of it.");
  field.name = parts.length ? "url_prefix" : "domain";
}

on("input", "[data-sites]", (field) => askAboutPart(field.form, false));
on("click", "[data-part-of-site] button", (choice) => {
  const field = choice.form.querySelector("[data-sites]");
  if ("whole" in choice.dataset) field.value = [...new Set(sitesIn(field.value).map(hostOf))].join("; ");
  askAboutPart(choice.form, true);
  field.focus();
});
on("reset", "form:has([data-part-of-site])", (form) => setTimeout(askAboutPart, 0, form, true));

function reopenButton({ id, licensee, reference, sites }) {
  const name = [licensee || sites.join(", ") || "any site", reference].filter(Boolean).join(", ");
  const button = element("button", { type: "button" }, `Reopen: ${name.slice(0, 30)}`);
  button.onclick = async () => {
    const path = `/api/v1/licenses/${id}/reopen`;
    button.disabled = true;
    try {
      if (!(await mayProceed("POST", path, undefined, { answer: "Reopen" }))) return void (button.disabled = false);
      await call("POST", path);
      button.replaceWith(element("p", { className: "callout good" }, `Reopened: ${name}`));
      await refresh();
    } catch (error) {
      button.disabled = false;
      button.after(element("p", { className: "callout bad", role: "alert" }, error.message));
    }
  };
  return button;
}

outcomes.licenses = ({ items, added, amended, ended, warnings, findings_changed: changed, verdict_changes: planned }) => {
  const known = items.length - added - amended;
  const summary = [
    `${counted(added, "license")} ${planned ? "would be added" : "added"}`,
    amended && `${amended} ${planned ? "would be amended" : "amended"}`,
    known && `${known} already on record`,
    ended.length && `${ended.length} ended and not in force`,
    changed && `${counted(changed, "finding")} changed verdict`,
  ].filter(Boolean).join(", ");
  if (!warnings.length && !planned) return toast(summary);
  const reopenable = planned ? [] : items.filter(({ id }) => ended.includes(id)).slice(0, 20);
  show(
    planned ? "The file can be imported" : ended.length === items.length && items.length === 1 ? "This license was ended" : "Imported, with notes",
    element("p", {}, `${summary}.`),
    ...(planned ? [element("p", { className: "callout" }, changesInWords(planned))] : []),
    ...reopenable.map(reopenButton),
    ...warnings.map((warning) => element("p", { className: "callout warn" }, warning)),
  );
};

// Shows a failure beside the form that caused it, and names each field by its label.

import { unfold } from "./drafts.js";
import { FIELDS, labelOf } from "./fields.js";
import { element, toast, words } from "./page.js";

// The API begins the line about a field with the field's path, such as `seeds.2: `.
const FIELD_FAULT = /^([a-z][a-z_]*)((?:\.[^\s:]+)*): (.*)$/;
const QUOTED_NAME = /`([a-z][a-z_]*)`/g;
const PLAINER = [
  [/^Field required$/, "Fill this in."],
  [/^Input should be a valid date.*/, "That is not a date."],
  [/^List should have at least 1 item.*/, "Give at least one."],
  [/^(?:Input|String|List|Value|Dictionary|Decimal input) should/, "It should"],
  [/ after validation, not \d+$|, unable to parse .*$/, ""],
];

function inFormsWords(message, fields) {
  const named = (name) => fields.find((field) => field.name === name && labelOf(field));
  const faulty = [];
  const lines = message.split("\n").map((line) => {
    const [, name, path, fault] = FIELD_FAULT.exec(line) ?? [];
    if (name === "body") return fault;
    const field = name && named(name);
    if (!field && !name?.includes("_")) return line;
    // A field that takes a number or text has a fault for each reading, of which the first says it.
    if (faulty.includes(field) && !/^\.\d/.test(path)) return null;
    if (field) faulty.push(field);
    const entry = field?.dataset.as === "lines" && /^\.\d+$/.test(path) ? `, entry ${Number(path.slice(1)) + 1}` : "";
    return `${field ? labelOf(field) : words(name)}${entry}: ${PLAINER.reduce((text, rule) => text.replace(...rule), fault)}`;
  });
  const text = lines.filter((line) => line !== null).join("\n").replace(QUOTED_NAME, (quoted, name) => (named(name) ? `“${labelOf(named(name))}”` : quoted));
  return { text, faulty };
}

export function clearError(scope) {
  for (const place of scope.querySelectorAll("[data-error]")) place.hidden = true;
  for (const field of scope.querySelectorAll("[aria-invalid]")) field.ariaInvalid = null;
}

/** `source` is a form or a button. A toast would be hidden behind a dialog, and too far from a form. */
export function showError(source, message) {
  const form = source.matches("form") ? source : source.closest("dialog[open] form");
  if (!form?.checkVisibility()) return toast(message, { isError: true });
  const { text, faulty } = inFormsWords(message, [...form.querySelectorAll(FIELDS)]);
  let place = form.querySelector("[data-error]");
  if (!place) {
    place = form.appendChild(element("p", { className: "callout bad", role: "alert" }));
    place.dataset.error = "";
  }
  Object.assign(place, { textContent: text, hidden: false });
  for (const field of faulty) {
    field.ariaInvalid = "true";
    unfold(field);
  }
  faulty[0]?.focus({ preventScroll: true });
  place.scrollIntoView({ block: "nearest" });
}

// The browser cannot point at a field that is folded away, and would refuse the form without a word.
document.addEventListener("invalid", ({ target }) => unfold(target), true);

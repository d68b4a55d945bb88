// A form's fields: what they hold, what the server drew in them, and the values that they send.

export const FIELDS = "input, select, textarea";

export const linesOf = (text) => text.split("\n").map((line) => line.trim()).filter(Boolean);

const READERS = {
  text: (text) => text,
  lines: linesOf,
  pairs: (text) => Object.fromEntries(linesOf(text).map((line) => /^(.*?)\s*(?:=\s*(.*))?$/.exec(line).slice(1).map((part) => part ?? ""))),
};

export const isTick = (field) => ["checkbox", "radio"].includes(field.type);

export const methodOf = (source) => source?.dataset.api?.split(" ")[0];

export const currentValue = (field) => (isTick(field) ? field.checked : field.value);

export const setCurrentValue = (field, value) => (field[isTick(field) ? "checked" : "value"] = value);

/** What the field held when the server drew it, as the browser normalises that. */
export function savedValue(field) {
  if (isTick(field)) return field.defaultChecked;
  if (field.options) return ([...field.options].find((option) => option.defaultSelected) ?? field.options[0])?.value ?? "";
  if (field.type === "file") return "";
  return Object.assign(field.cloneNode(), { value: field.defaultValue }).value;
}

/** Changes what the field is compared with and reset to, but not what it holds. */
export function setSavedValue(field, value) {
  const held = currentValue(field);
  if (field.options) for (const option of field.options) option.defaultSelected = option.value === value;
  else field[isTick(field) ? "defaultChecked" : "defaultValue"] = value;
  setCurrentValue(field, held);
}

export const isEdited = (field) => field.type !== "hidden" && currentValue(field) !== savedValue(field);

/** The words that the user knows the field by. */
export function labelOf(field) {
  const legend = isTick(field) && field.hasAttribute("value") && field.closest("fieldset")?.querySelector("legend");
  const label = field.labels?.[0];
  return (legend || label?.querySelector("span") || label)?.textContent.trim() || field.ariaLabel;
}

/** A hidden field, one with `data-always` and a menu with no option marked as selected show no stored value. */
function isAlwaysSent(field) {
  const isUnchosenMenu = field.options && field.value && ![...field.options].some((option) => option.defaultSelected);
  return field.type === "hidden" || "always" in field.dataset || isUnchosenMenu;
}

/** A PATCH form sends only the fields that were edited, even if they are now empty, so that it cannot undo what
 * somebody else saved. Any other form leaves out empty fields, so that the API's defaults apply, unless `data-as` says
 * how to read them. */
export function valuesOf(form) {
  const fields = [...form.querySelectorAll(FIELDS)].filter((field) => field.name && !field.matches(":disabled"));
  const edited = new Set(fields.filter(isEdited).map((field) => field.name));
  const values = {};
  for (const field of fields) {
    const { name, type, value, dataset } = field;
    const sendsChangesOnly = "changed" in dataset || (methodOf(form) === "PATCH" && !isAlwaysSent(field));
    if (sendsChangesOnly && !edited.has(name)) continue;
    if (type === "checkbox" && field.hasAttribute("value")) (values[name] ??= []).push(...(field.checked ? [value] : []));
    else if (type === "checkbox") values[name] = field.checked;
    else if (type === "radio") Object.assign(values, field.checked && { [name]: value });
    else if (type === "file") Object.assign(values, field.files[0] && { [name]: field.files[0] });
    else if ("changed" in dataset) values[name] = value;
    else if (dataset.as) values[name] = READERS[dataset.as](value);
    else if (value) values[name] = type === "number" ? Number(value) : value;
    else if (sendsChangesOnly) values[name] = ["number", "date", "select-one"].includes(type) ? null : "";
  }
  return values;
}

/** The fields under `root`, by keys that find the same fields when the page has been drawn again. */
export function keyedFields(root) {
  const fields = new Map();
  for (const field of root.querySelectorAll(FIELDS)) {
    const form = field.closest("form");
    const place = [field.closest("dialog")?.id, form?.getAttribute("id"), form?.dataset.api];
    let key = JSON.stringify([...place, field.name || field.id, isTick(field) && field.value]);
    while (fields.has(key)) key += "+";
    fields.set(key, field);
  }
  return fields;
}

// Before a form changes a record, finds what was saved elsewhere since the form was drawn.

import { currentValue, isEdited, isTick, keyedFields, labelOf, linesOf, savedValue, setCurrentValue, setSavedValue } from "./fields.js";
import { fetchPage } from "./session.js";

const QUOTED_CHARACTERS = 300;

/** The list that was saved elsewhere, with the lines that were added here and without those that were removed. */
function mergedLines(...texts) {
  const [base, mine, theirs] = texts.map(linesOf);
  const kept = theirs.filter((line) => mine.includes(line) || !base.includes(line));
  return [...new Set([...kept, ...mine.filter((line) => !base.includes(line))])].join("\n");
}

function conflictInWords(field, fresh) {
  const text = fresh.selectedOptions?.[0]?.textContent ?? fresh.value;
  const quoted = text.length > QUOTED_CHARACTERS ? `${text.slice(0, QUOTED_CHARACTERS)}…` : text;
  return `“${labelOf(field) ?? "This"}” was ${text ? `changed to “${quoted}”` : "emptied"} since you opened this page.`;
}

/** Brings the form up to date. It rejects, once, if a field was given one value here and another elsewhere. */
export async function mergeSavedChanges(form) {
  const drawn = await fetchPage();
  // The request itself will say why the record cannot be had.
  if (!drawn) return;
  const freshFields = keyedFields(drawn.page);
  const conflicts = [];
  for (const [key, field] of keyedFields(document)) {
    const fresh = freshFields.get(key);
    if (field.form !== form || !fresh || field.type === "hidden" || "always" in field.dataset) continue;
    const [base, mine, theirs] = [savedValue(field), currentValue(field), savedValue(fresh)];
    if (theirs === base) continue;
    if (!isEdited(field)) setCurrentValue(field, theirs);
    else if (field.dataset.as === "lines" && !("changed" in field.dataset)) field.value = mergedLines(base, mine, theirs);
    else if (mine !== theirs && !isTick(field)) conflicts.push(conflictInWords(field, fresh));
    setSavedValue(field, theirs);
  }
  if (conflicts.length) throw new Error([...conflicts, "Nothing was saved. Save again to replace that with yours, or cancel to keep it."].join("\n"));
}

// Selects works for a bulk change, and deletes works or undoes an import after saying what that will do.

import { call } from "./api.js";
import { outcomes } from "./outcomes.js";
import { confirmed, counted, on, refresh, toast } from "./page.js";
import { changesInWords } from "./previews.js";

const MAX_WORKS = 10000;
const boxes = () => [...document.querySelectorAll("[data-pick]")];
const bar = () => document.getElementById("selection");
const complain = (error) => toast(error.message, { isError: true });
let lastClicked = null;

/** The ticked works, and those of other pages. Those are kept in the bar, so that a redraw drops them with the ticks. */
const selectedIds = () => [...boxes().filter((box) => box.checked).map((box) => box.value), ...(bar().otherIds ?? [])];

function showSelection() {
  const [count, all] = [selectedIds().length, document.querySelector("[data-pick-all]")];
  all.checked = boxes().every((box) => box.checked);
  all.indeterminate = count > 0 && !all.checked;
  bar().hidden = !count;
  bar().querySelector("strong").textContent = `${counted(count, "work")} selected`;
}

function tickAll(isTicked, otherIds = []) {
  for (const box of boxes()) box.checked = isTicked;
  bar().otherIds = otherIds;
  showSelection();
}

async function whileBusy(button, work) {
  if (button.ariaBusy) return;
  button.ariaBusy = "true";
  await work().catch(complain);
  button.ariaBusy = null;
}

on("click", "[data-pick]", (box, { shiftKey }) => {
  const [from, to] = [lastClicked, box].map((each) => boxes().indexOf(each)).sort((a, b) => a - b);
  if (shiftKey && from >= 0) for (const each of boxes().slice(from, to + 1)) each.checked = box.checked;
  lastClicked = box;
  showSelection();
});
on("change", "[data-pick-all]", (all) => tickAll(all.checked));
on("click", "[data-pick-none]", () => tickAll(false));
on("click", "[data-pick-every]", (button) =>
  whileBusy(button, async () => {
    const ids = [];
    for (let cursor = ""; cursor !== null; ) {
      const page = await call("GET", `${button.dataset.pickEvery}&limit=1000${cursor && `&cursor=${cursor}`}`);
      ids.push(...page.items.map((work) => work.id));
      if (ids.length > MAX_WORKS) throw new Error(`At most ${counted(MAX_WORKS, "work")} can be selected. Narrow the search.`);
      cursor = page.next_cursor;
    }
    const shown = new Set(boxes().map((box) => box.value));
    tickAll(true, ids.filter((id) => !shown.has(id)));
  }),
);

on("click", "[data-open=bulk-edit]", () => {
  const [ids, dialog] = [selectedIds(), document.getElementById("bulk-edit")];
  dialog.querySelector("[name=ids]").value = ids.join("\n");
  dialog.querySelector("h2").textContent = `Edit ${counted(ids.length, "work")}`;
});
outcomes.bulkEdit = ({ changed }) => toast(changed ? `${counted(changed, "work")} changed` : "They all had those details already");

on("click", "[data-discard]", (button) =>
  whileBusy(button, async () => {
    const { discard: path, asks } = button.dataset;
    const body = button.closest("#selection") ? { ids: selectedIds() } : undefined;
    const { summary, verdict_changes: changes } = await call("POST", `${path}?dry_run=true`, body);
    const question = [`${asks} ${summary}`, changes.count + changes.unchecked > 0 && changesInWords(changes)];
    if (!(await confirmed(question.filter(Boolean).join("\n\n"), button.textContent, true))) return;
    const answer = await call("POST", path, body);
    toast(answer.summary);
    await refresh();
  }),
);

// A browser puts ticks back when the user returns to the page.
addEventListener("pageshow", () => boxes().length && showSelection());

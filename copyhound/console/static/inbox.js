// Selection, bulk review, undo and keyboard triage.

import { call } from "./api.js";
import { onKey } from "./keys.js";
import { confirmed, counted, on, refresh, toast, words } from "./page.js";
import { offerUndoOfReview, undoLatest } from "./undo.js";

const bulk = document.getElementById("bulk");
const inFlight = new Set();
// Changes go one at a time, in the order of the key presses.
let queue = Promise.resolve();

const rows = () => [...document.querySelectorAll(".row:not([aria-busy])")];
const box = (row) => row.querySelector("input");
const selected = () => rows().filter((row) => box(row).checked);
const current = () => document.activeElement.closest(".row");
const idOf = (row) => row?.dataset.id;

function focus(row) {
  row?.querySelector("a").focus({ preventScroll: true });
  row?.scrollIntoView({ block: "nearest" });
}

function select(chosen, isSelected) {
  for (const row of chosen) box(row).checked = isSelected;
  for (const all of document.querySelectorAll("[data-all]")) {
    const boxes = [...all.closest("section").querySelectorAll(".row")].map(box);
    all.checked = boxes.every((each) => each.checked);
    all.indeterminate = !all.checked && boxes.some((each) => each.checked);
  }
  bulk.hidden = !selected().length;
  bulk.querySelector("strong").textContent = `${selected().length} selected`;
}

function keepingPlace(swap) {
  const [focused, place, ticked] = [idOf(current()), rows().indexOf(current()), selected().map(idOf)];
  swap();
  for (const row of rows()) if (inFlight.has(idOf(row))) row.ariaBusy = "true";
  select(rows().filter((row) => ticked.includes(idOf(row))), true);
  if (focused) focus(rows().find((row) => idOf(row) === focused) ?? rows().at(place) ?? rows().at(-1));
}

function enqueue(change) {
  const complain = (error) => toast(error.message, { isError: true });
  // An offer to undo is worth more than the news that the page is stale.
  const complainUnlessOffering = (error) => document.querySelector("[data-undo]") || complain(error);
  queue = queue.then(change).catch(complain).then(() => (bulk ? refresh(["inbox", "tabs"], keepingPlace) : refresh())).catch(complainUnlessOffering);
}

/** Confirming a possible match accuses somebody, so it takes more than one key. */
function mayReview(chosen, state) {
  const doubtful = chosen.filter((row) => row.dataset.certain === "false").length;
  if (!doubtful || !["confirmed", "notice_sent"].includes(state)) return true;
  const subject = chosen.length === 1 ? "This is only a possible match" : `${doubtful} of these ${doubtful === 1 ? "is" : "are"} only a possible match`;
  return confirmed(`${subject}. Go on only if you have compared the pictures: it can then be judged infringing.`, "It is the same picture");
}

async function review(state) {
  const ticked = selected();
  const meant = ticked.length ? ticked : rows().filter((row) => row === current());
  // A row that would not change is left out, or Undo would take back its earlier review.
  const chosen = meant.filter(({ dataset }) => dataset.state !== state || (state === "confirmed" && dataset.certain === "false"));
  if (meant.length && !chosen.length) return toast(`Marked as ${words(state)} already`);
  if (!chosen.length || !(await mayReview(chosen, state))) return;
  const ids = chosen.map(idOf);
  const earlier = Object.fromEntries(chosen.map((row) => [idOf(row), row.dataset.state]));
  const others = rows().filter((row) => !chosen.includes(row));
  focus(others.find((row) => rows().indexOf(row) > rows().indexOf(chosen[0])) ?? others.at(-1));
  select(meant, false);
  for (const row of chosen) row.ariaBusy = "true";
  for (const id of ids) inFlight.add(id);
  enqueue(async () => {
    try {
      await call("POST", "/api/v1/findings/review", { ids, state, if_states: earlier });
    } catch (error) {
      // The page may have been redrawn meanwhile, and may not be again while the connection is down.
      const failed = [...document.querySelectorAll(".row")].filter((row) => ids.includes(idOf(row)));
      for (const row of failed) row.ariaBusy = null;
      if (ticked.length) select(failed, true);
      if (inFlight.size === ids.length) focus(failed[0]);
      throw error;
    } finally {
      for (const id of ids) inFlight.delete(id);
    }
    offerUndoOfReview(`${counted(ids.length, "finding")} marked as ${words(state)}`, ids, state);
  });
}

const undo = () => enqueue(undoLatest);

const move = (step) => focus(rows()[Math.max(0, rows().indexOf(current()) + step)]);

const KEYS = {
  j: () => move(1),
  k: () => move(-1),
  x: () => current() && select([current()], !box(current()).checked),
  a: () => select(rows(), selected().length < rows().length),
  Escape: () => select(rows(), false),
};

on("click", "[data-undo]", (button) => {
  button.remove();
  undo();
});
onKey(({ key, repeat }) => key === "z" && !repeat && undo());

if (bulk) {
  for (const { dataset } of bulk.querySelectorAll("button")) KEYS[dataset.shortcut] = () => review(dataset.review);
  onKey(({ key, repeat }) => {
    // A key that is held down may move, but must not review one finding after another.
    if (key in KEYS && (!repeat || "jk".includes(key))) KEYS[key]();
    return key in KEYS;
  });
  on("click", "[data-review]", (button) => review(button.dataset.review));
  on("change", "[data-all]", (all) => select(all.closest("section").querySelectorAll(".row"), all.checked));
  on("change", ".row input", () => select([], false));
  addEventListener("pageshow", () => select([], false));
  on("click", ".row a", (link) => sessionStorage.setItem("inbox", `${location.search}#${idOf(link.closest(".row"))}`));
  focus(rows().find((row) => `#${idOf(row)}` === location.hash));
}

// The way back from a finding leads to the tab, filters and row that it was opened from.
on("click", ".back[href^='/findings']", (link) => {
  if (link.pathname === "/findings" && sessionStorage.getItem("inbox")) link.href = `/findings${sessionStorage.getItem("inbox")}`;
});

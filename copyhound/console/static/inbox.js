// Selection, bulk review, undo and keyboard triage.

import { call } from "./api.js";
import { onKey } from "./keys.js";
import { confirmed, counted, element, on, refresh, toast, words } from "./page.js";

const bulk = document.getElementById("bulk");
const inFlight = new Set();
const undoable = [];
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
  queue = queue.then(change).catch(complain).then(() => refresh(["inbox", "tabs"], keepingPlace)).catch(complain);
}

const setState = (ids, state) => call("POST", "/api/v1/findings/review", { ids, state });

/** Confirming a possible match accuses somebody, so it takes more than one key. */
function mayReview(chosen, state) {
  const doubtful = chosen.filter((row) => row.dataset.certain === "false").length;
  if (!doubtful || !["confirmed", "notice_sent"].includes(state)) return true;
  const subject = chosen.length === 1 ? "This is only a possible match" : `${doubtful} of these ${doubtful === 1 ? "is" : "are"} only a possible match`;
  return confirmed(`${subject}. Go on only if you have compared the pictures: it can then be judged infringing.`, "It is the same picture");
}

async function review(state) {
  const chosen = selected().length ? selected() : rows().filter((row) => row === current());
  if (!chosen.length || !(await mayReview(chosen, state))) return;
  const ids = chosen.map(idOf);
  const earlier = Map.groupBy(chosen, (row) => row.dataset.state);
  const others = rows().filter((row) => !chosen.includes(row));
  focus(others.find((row) => rows().indexOf(row) > rows().indexOf(chosen[0])) ?? others.at(-1));
  select(chosen, false);
  for (const row of chosen) row.ariaBusy = "true";
  for (const id of ids) inFlight.add(id);
  enqueue(async () => {
    try {
      await setState(ids, state);
    } finally {
      for (const id of ids) inFlight.delete(id);
    }
    undoable.push(earlier);
    const button = element("button", { type: "button", className: "small", onclick: undo }, "Undo");
    toast(`${counted(ids.length, "finding")} marked as ${words(state)}`, { button });
  });
}

function undo() {
  enqueue(async () => {
    if (!undoable.length) return toast("Nothing to undo");
    for (const [state, earlier] of undoable.at(-1)) await setState(earlier.map(idOf), state);
    undoable.pop();
    toast("Undone");
  });
}

const move = (step) => focus(rows()[Math.max(0, rows().indexOf(current()) + step)]);

const KEYS = {
  j: () => move(1),
  k: () => move(-1),
  x: () => current() && select([current()], !box(current()).checked),
  a: () => select(rows(), selected().length < rows().length),
  z: undo,
  Escape: () => select(rows(), false),
};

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

// Building, messaging and refreshing. Text only ever enters the page as a text node.

import { carryDrafts } from "./drafts.js";
import { fetchPage } from "./session.js";

const FOCUSABLE = "a[href], button, input, select, textarea";
const TOAST_MILLISECONDS = 8000;
const latestRefresh = new Map();
let toastTimer;

export function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children.filter(Boolean));
  return made;
}

export const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

export const words = (name) => name.replaceAll("_", " ");

export const badge = (tone, text) => element("span", { className: `badge ${tone}` }, text);

/** Listens on the document, so that a part of the page can be replaced and keep its behaviour. */
export function on(type, selector, handle) {
  document.addEventListener(type, (event) => {
    const target = event.target.closest?.(selector);
    if (target) handle(target, event);
  });
}

export function toast(text, { isError = false, button = null } = {}) {
  const box = document.getElementById("toast");
  box.className = isError ? "bad" : "";
  box.replaceChildren(...[text, button].filter(Boolean));
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => {
    box.classList.add("faded");
    button?.remove();
  }, TOAST_MILLISECONDS);
}

export function confirmed(question, answer, isDangerous = false) {
  const dialog = document.getElementById("confirm");
  const button = dialog.querySelector(".primary");
  dialog.querySelector("p").textContent = question;
  button.textContent = answer;
  button.classList.toggle("danger", isDangerous);
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((resolve) => (dialog.onclose = () => dialog.open || resolve(dialog.returnValue === "yes")));
}

/** Replaces the parts with these ids by what the server shows now. `replace` can wrap that, to carry state over. */
export async function refresh(ids = ["main"], replace = (swap) => swap()) {
  const turn = Symbol();
  latestRefresh.set(ids[0], turn);
  const drawn = await fetchPage();
  if (!drawn) throw new Error("The page could not be brought up to date. Reload it.");
  if (drawn.movedTo) return location.assign(drawn.movedTo);
  if (latestRefresh.get(ids[0]) !== turn) return;
  replace(() => {
    for (const id of [...ids, "waiting"]) swapPart(document.getElementById(id), drawn.page.getElementById(id));
  });
}

function swapPart(old, fresh) {
  if (!old || !fresh || old.isEqualNode(fresh)) return;
  const focused = old.contains(document.activeElement) && document.activeElement;
  for (const { id, value, checked } of old.querySelectorAll("[data-keep]")) Object.assign(fresh.querySelector(`#${id}`) ?? {}, { value, checked });
  const opened = [...old.querySelectorAll("details[open] > summary")].map((summary) => summary.textContent);
  for (const summary of fresh.querySelectorAll("summary")) if (opened.includes(summary.textContent)) summary.parentElement.open = true;
  // The drop zone holds the uploads that are under way, and their results.
  const zone = old.querySelector("[data-upload]");
  if (zone) fresh.querySelector("[data-upload]")?.replaceWith(zone);
  const putDraftsInto = carryDrafts(old);
  old.replaceWith(fresh);
  putDraftsInto(fresh);
  if (!focused) return;
  if (focused.isConnected) return focused.focus({ preventScroll: true });
  // Never by position: the button that moved into its place may do something else.
  const twin = [...fresh.querySelectorAll(FOCUSABLE)].find((each) => each.isEqualNode(focused));
  (twin ?? document.getElementById("main")).focus({ preventScroll: true });
}

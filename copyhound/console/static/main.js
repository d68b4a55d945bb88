import "./checking.js";
import "./clicks.js";
import "./downloads.js";
import "./forms.js";
import "./inbox.js";
import "./licenses.js";
import "./own-part.js";
import "./settlement.js";
import "./twins.js";
import "./uploads.js";
import { leaveKeepingDrafts, restoreDrafts } from "./drafts.js";
import { on, refresh, toast } from "./page.js";

const LIVE_MILLISECONDS = 2000;

async function keepLive() {
  // Replacing the text would undo a selection that somebody is about to copy.
  if (document.querySelector("[data-live]") && !document.hidden && getSelection().isCollapsed) {
    const unlessInUse = (swap) => document.querySelector("#live:active, #live dialog[open], #live [aria-busy], #live :is(input, select, textarea):focus") || swap();
    await refresh(["live"], unlessInUse).catch((error) => toast(`This page may be out of date. ${error.message}`, { isError: true }));
  }
  setTimeout(keepLive, LIVE_MILLISECONDS);
}
setTimeout(keepLive, LIVE_MILLISECONDS);

const kept = restoreDrafts();
if (kept?.fields.length) toast("What you typed is back. It has not been saved yet.");
if (kept?.download) leaveKeepingDrafts(kept.download);

on("input", ".wipe", (wipe, { target }) => wipe.style.setProperty("--at", `${target.value}%`));

// A work that was registered by its hash has no thumbnail.
const hideIfMissing = (image) => image.matches?.("img[loading]") && image.complete && image.classList.toggle("missing", !image.naturalWidth);
for (const type of ["load", "error"]) document.addEventListener(type, ({ target }) => hideIfMissing(target), true);
for (const image of document.images) hideIfMissing(image);

// On a phone the menus scroll sideways.
function showCurrentLinks() {
  for (const link of document.querySelectorAll("nav [aria-current=page]")) {
    const menu = link.parentElement;
    menu.scrollLeft = link.offsetLeft - (menu.clientWidth - link.clientWidth) / 2;
  }
}
showCurrentLinks();
matchMedia("(width < 50rem)").addEventListener("change", showCurrentLinks);

// A case's contacts and notice.

import { hasUnsaved } from "./drafts.js";
import { refresh, toast } from "./page.js";

document.querySelector("[data-press-at-once] button")?.click();

// What is signed, downloaded or recorded is the saved text, so it must be the one on the screen.
document.addEventListener(
  "click",
  (event) => {
    const form = document.getElementById("notice");
    if (!event.target.closest?.("[data-needs-saving] :is(a, button)") || !hasUnsaved(form)) return;
    event.preventDefault();
    event.stopImmediatePropagation();
    toast("Save your changes first.", { isError: true });
    form.querySelector("button").focus();
  },
  true,
);

// A refusal may mean that the case has changed, and the signer must see how.
document.addEventListener("close", ({ target }) => target.id === "sign" && refresh().catch(() => {}), true);

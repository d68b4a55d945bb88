// Links and forms that fetch a file from the API. The page stays if the session has ended or the network is down.

import { leaveKeepingDrafts } from "./drafts.js";
import { showError } from "./errors.js";
import { on } from "./page.js";
import { checkSession } from "./session.js";

async function download(source, url) {
  if (source.ariaBusy) return;
  source.ariaBusy = "true";
  try {
    await checkSession(url);
    leaveKeepingDrafts(url);
  } catch (error) {
    showError(source, error.message);
  } finally {
    source.ariaBusy = null;
  }
}

on("click", "a[href^='/api/']:not([target])", (link, event) => {
  if (event.defaultPrevented || event.ctrlKey || event.metaKey || event.shiftKey || event.altKey) return;
  event.preventDefault();
  download(link, link.href);
});

on("submit", "form[action^='/api/']:not([method=post], [target])", (form, event) => {
  if (event.defaultPrevented) return;
  event.preventDefault();
  download(form, `${event.submitter?.getAttribute("formaction") ?? form.getAttribute("action")}?${new URLSearchParams(new FormData(form, event.submitter))}`);
});

// Checks a picture by its address, and lists the result with those of dropped files.

import { call } from "./api.js";
import { clearError, showError } from "./errors.js";
import { on } from "./page.js";
import { checkResult } from "./results.js";

on("submit", "form[data-check-url]", async (form, event) => {
  event.preventDefault();
  if (form.ariaBusy) return;
  form.ariaBusy = "true";
  clearError(form);
  try {
    const { items } = await call("POST", "/api/v1/check", new FormData(form));
    document.querySelector(".checks").prepend(...items.map((result) => checkResult(result, null)));
    form.reset();
  } catch (error) {
    showError(form, error.message);
  } finally {
    form.ariaBusy = null;
  }
});

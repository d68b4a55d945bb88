// Single-key shortcuts. A control with `data-key` is pressed, or focused, by that key.

const TYPING = "textarea, select, input:not([type=checkbox], [type=range])";

export function onKey(handle) {
  document.addEventListener("keydown", (event) => {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    if (event.target.matches(TYPING) || document.querySelector("dialog[open]")) return;
    if (handle(event)) event.preventDefault();
  });
}

onKey(({ key, repeat }) => {
  const control = [...document.querySelectorAll("[data-key]")].find((each) => each.dataset.key === key);
  if (control?.matches("input:not([type=checkbox])")) control.focus();
  else if (!repeat) control?.click();
  return control;
});

// A double click does one thing, even if its first click brings another control under the pointer.

const CONTROLS = "a[href], button, summary, label:has([type=checkbox], [type=radio], [type=file]), [type=checkbox], [type=radio]";
const DOUBLE_CLICK_MILLISECONDS = 500;
const FINGER_PIXELS = 24;
let previous = null;

function cancel(event) {
  event.preventDefault();
  event.stopImmediatePropagation();
}

/** Not every browser counts taps in `detail`, so a quick press of another control at the same spot counts too. */
function isRepeat(event, text) {
  if (event.detail > 1) return true;
  if (!previous || event.timeStamp - previous.event.timeStamp > DOUBLE_CLICK_MILLISECONDS) return false;
  const distance = Math.hypot(event.clientX - previous.event.clientX, event.clientY - previous.event.clientY);
  return text !== previous.text && distance <= (event.pointerType === "touch" ? FINGER_PIXELS : 0);
}

function guard(event) {
  // A click from the keyboard or a script has no count.
  if (!event.detail) return;
  const control = event.target.closest?.("label") ?? event.target.closest?.(CONTROLS);
  if (!control?.matches(CONTROLS)) return;
  if (isRepeat(event, control.textContent)) cancel(event);
  else previous = { event, text: control.textContent };
}

addEventListener("click", guard, true);
// An Enter key that is held down would open a question and then answer it.
addEventListener("keydown", (event) => event.repeat && event.key === "Enter" && !event.target.matches("textarea") && cancel(event), true);

// What can be undone since the page was loaded, newest last.

import { call } from "./api.js";
import { element, toast } from "./page.js";

const steps = [];

/** Says what was done, with a button that `z` also presses. `takeBack` resolves once the change has been undone. */
export function offerUndo(done, takeBack) {
  steps.push(takeBack);
  const button = element("button", { type: "button", className: "small" }, "Undo");
  button.dataset.undo = "";
  toast(done, { button });
}

export const offerUndoOfReview = (done, ids, state) => offerUndo(done, () => call("POST", "/api/v1/findings/undo", { ids, if_state: state }));

export async function undoLatest() {
  const takeBack = steps.pop();
  if (!takeBack) return toast("Nothing to undo");
  try {
    await takeBack();
    toast("Undone");
  } catch (error) {
    // A refusal would only come again, but a lost connection may not.
    if (error.status < 500) toast(error.message, { isError: true });
    else offerUndo(`It was not undone. ${error.message}`, takeBack);
  }
}

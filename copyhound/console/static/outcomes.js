// What to tell the user of an answer, by the name in a form's `data-outcome`.

import { call } from "./api.js";
import { counted, element, toast, words } from "./page.js";
import { offerUndo, offerUndoOfReview } from "./undo.js";

export function show(heading, ...content) {
  const dialog = document.getElementById("outcome");
  const place = dialog.querySelector(".stack");
  dialog.querySelector("h2").textContent = heading;
  place.replaceChildren(...content);
  dialog.onclose = () => dialog.open || place.replaceChildren();
  dialog.showModal();
}

function reveal(heading, explanation, secret) {
  const field = element("input", { id: "secret", value: secret, readOnly: true, ariaLabel: heading });
  const button = element("button", { type: "button" }, "Copy");
  button.dataset.copy = field.id;
  show(heading, element("p", {}, explanation), element("div", { className: "secret" }, field, button));
}

export const outcomes = {
  key: ({ api_key: key }) => reveal("The API key", "Copy it now. It is not stored, so it cannot be shown again.", key),

  secret({ secret, updated }) {
    if (updated) reveal("The webhook was updated", "Its signing secret is the same as before.", secret);
    else reveal("The signing secret", "With it, the receiver can tell that an alert came from Copyhound. Slack does not need it.", secret);
  },

  review: ({ id, state }) => offerUndoOfReview(`Marked as ${words(state)}`, [id], state),

  allowance({ allowance: { license_id: id, is_new: isNew, had_ended_on: on } }) {
    if (!isNew && !on) return toast("The site has this license already");
    offerUndo("The site now has a license", () => (isNew ? call("DELETE", `/api/v1/licenses/${id}`) : call("POST", `/api/v1/licenses/${id}/end`, { on })));
  },

  supplied: ({ items, notes }) =>
    show(
      items.length ? `It shows ${counted(items.length, "work")}` : "No work was found in it",
      ...items.map(({ id, title, reason }) => element("p", {}, element("a", { href: `/findings/${id}` }, title), `: ${reason}.`)),
      ...notes.map((note) => element("p", { className: "callout warn" }, note)),
    ),

  wayback({ items, remaining }) {
    const dated = items.filter((item) => item.archived_at).length;
    const rest = remaining ? ` Ask again for ${counted(remaining, "more file")}.` : "";
    toast(items.length ? `The Wayback Machine has ${dated} of ${counted(items.length, "file")}.${rest}` : "No copy has a file that an archive could hold.");
  },

  delivery({ status, attempts }) {
    const { error, status: code } = attempts.at(-1);
    if (status === "delivered") toast(`The test arrived, and was answered with HTTP ${code}.`);
    else toast(`The test failed: ${error || `HTTP ${code}`}`, { isError: true });
  },

  leads({ added, known, notes }) {
    const summary = `${counted(added, "lead")} queued${known ? `, and ${known.toLocaleString("en")} already known` : ""}`;
    if (!notes.length) return toast(summary);
    show(summary, ...notes.map((note) => element("p", {}, note)));
  },

  collections({ unknown_collections: unknown }) {
    if (!unknown.length) return toast("Saved");
    show("Saved", element("p", { className: "callout warn" }, `No work is in ${unknown.map((name) => `“${name}”`).join(", ")} yet. Check the spelling.`));
  },

  amendment: ({ findings_changed: changed }) => toast(changed ? `Saved, and ${counted(changed, "finding")} changed verdict` : "Saved"),
};

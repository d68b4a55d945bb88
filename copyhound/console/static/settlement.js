// What to say after a payment was recorded.

import { outcomes, show } from "./outcomes.js";
import { element, toast } from "./page.js";

outcomes.payment = ({ repeated, status, outstanding, currency }) => {
  if (status === "paid") return toast("The invoice is paid, and the license is made");
  if (!repeated) return toast(`Recorded. ${outstanding} ${currency} is still outstanding.`);
  const advice = "A payment of that amount on that day is on record, so it was not added again. If this is a second one, give it a reference of its own.";
  show("Already on record", element("p", {}, advice));
};

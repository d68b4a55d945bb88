// A link that works once must not be spent by the first half of a double click.

const REPEAT_MILLISECONDS = 3000;
let submittedAt = -Infinity;

document.addEventListener("submit", (event) => {
  if (event.timeStamp - submittedAt < REPEAT_MILLISECONDS) event.preventDefault();
  else submittedAt = event.timeStamp;
});

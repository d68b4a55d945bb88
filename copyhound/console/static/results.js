// One uploaded file's result, as an item of a list.

import { badge, counted, element, words } from "./page.js";

// Formats that browsers draw at the size and way up that the region refers to.
const DRAWABLE = /^image\/(jpeg|png|webp|gif|avif)$/;
const SVG = "http://www.w3.org/2000/svg";

const label = (name) => words(name).replace(/^./, (first) => first.toUpperCase());
const timecode = (seconds) => `${Math.floor(Math.round(seconds * 10) / 600)}:${((Math.round(seconds * 10) % 600) / 10).toFixed(1).padStart(4, "0")}`;
// A picture has no times, and its range is from 0 to 0.
const stretch = (where, start, end) => end && `${timecode(start)}${start === end ? "" : ` to ${timecode(end)}`} ${where}`;

export function registrationResult({ id, file, title, status, error, warning, note }) {
  const name = id ? element("a", { href: `/works/${id}`, target: "_blank" }, file) : file;
  const remark = error || [warning, note].filter(Boolean).join(" ") || (status === "unchanged" ? `Registered already, as “${title}”` : !file.includes(`${title}.`) && `As “${title}”`);
  return element("li", {}, badge(warning ? "warn" : status, label(status)), element("div", {}, name, remark && element("small", {}, remark)));
}

function outlined(file, matches) {
  const image = element("img", { src: URL.createObjectURL(file), alt: file.name });
  const stage = element("div", { className: "stage" }, image);
  image.onerror = () => stage.remove();
  image.onload = () => {
    const outlines = document.createElementNS(SVG, "svg");
    outlines.setAttribute("class", "region");
    outlines.setAttribute("viewBox", `0 0 ${image.naturalWidth} ${image.naturalHeight}`);
    for (const { region } of matches) outlines.appendChild(document.createElementNS(SVG, "polygon")).setAttribute("points", region.join(" "));
    stage.append(outlines);
    URL.revokeObjectURL(image.src);
  };
  return stage;
}

function matchedWork(match, isConfirmed) {
  const facts = [`Shows ${Math.round(100 * match.work_coverage)}% of the work`, ...match.edits.map(words)];
  const times = (match.times ?? []).map((range) =>
    [stretch("in the work", range.work_start, range.work_end), stretch("in this file", range.copy_start, range.copy_end)].filter(Boolean).join(", "),
  );
  const about = element(
    "div",
    {},
    element("a", { href: `/works/${match.work_id}` }, element("strong", {}, match.title)),
    " ",
    isConfirmed ? badge("good", "Confirmed match") : badge("warn", "Possible match"),
    ...[facts.join(" · "), match.reason, ...times].filter(Boolean).map((line) => element("small", {}, line)),
  );
  return element("div", { className: "matched" }, element("img", { src: `/works/${match.work_id}/thumbnail`, alt: "" }), about);
}

function answer({ status, error, matches, possible }) {
  if (error) return element("p", { className: "callout bad" }, error);
  if (matches.length) return element("p", {}, `It shows ${counted(matches.length, "registered work")}.`);
  if (possible.length) return element("p", {}, "It may show a registered work. Compare them yourself.");
  return element("p", {}, status === "featureless" ? "It is too plain or too small to match anything." : "It shows no registered work.");
}

export function checkResult(result, file) {
  const { matches = [], possible = [] } = result;
  const about = element(
    "div",
    { className: "stack" },
    element("h2", {}, result.file),
    answer(result),
    ...matches.map((match) => matchedWork(match, true)),
    ...possible.map((match) => matchedWork(match, false)),
  );
  const picture = !result.error && DRAWABLE.test(file?.type) && outlined(file, [...matches, ...possible]);
  return element("li", { className: "card" }, picture, about);
}

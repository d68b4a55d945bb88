// Before a change that can flip verdicts, asks the API what it would do, and then asks the user.

import { call } from "./api.js";
import { confirmed, counted, words } from "./page.js";

const GROUPS_SHOWN = 8;
// The routes that have a dry run. Any form or button that uses one is covered.
const PREVIEWED = [
  /^(PATCH|DELETE) \/api\/v1\/(works|licenses)\/[^/]+$/,
  /^POST \/api\/v1\/works\/[^/]+\/(merge|split)$/,
  /^POST \/api\/v1\/works\/bulk-edit$/,
  /^POST \/api\/v1\/licenses(\/import|\/[^/]+\/(end|reopen|conditions))?$/,
  /^POST \/api\/v1\/invoices\/[^/]+\/payments$/,
  /^PATCH \/api\/v1\/owners\/[^/]+$/,
  /^POST \/api\/v1\/findings\/[^/]+\/allow$/,
];

/** One summary of the `verdict_changes` of several answers. */
export function summed(all) {
  const groups = Map.groupBy(all.flatMap((each) => each.groups), ({ count, ...flip }) => JSON.stringify(flip));
  const total = (list, name) => list.reduce((sum, each) => sum + each[name], 0);
  return {
    count: total(all, "count"),
    unchecked: total(all, "unchecked"),
    groups: [...groups.values()].map((same) => ({ ...same[0], count: total(same, "count") })),
  };
}

export function changesInWords({ count, unchecked, groups }) {
  const lines = groups.slice(0, GROUPS_SHOWN).map(({ party, licensee, before, after, count }) => {
    const whose = licensee && licensee !== party ? `${licensee} (${party})` : party;
    return `• ${whose}: ${count.toLocaleString("en")} from ${words(before)} to ${words(after)}`;
  });
  const others = groups.slice(GROUPS_SHOWN).reduce((sum, group) => sum + group.count, 0);
  return [
    count ? `This changes the verdict of ${counted(count, "finding")}:` : !unchecked && "No verdict changes.",
    ...lines,
    others && `• and ${others.toLocaleString("en")} more`,
    unchecked && `${counted(unchecked, "finding")} could not be checked in time, and may change too.`,
  ].filter(Boolean).join("\n");
}

function dryRun(method, path, body) {
  if (!(body instanceof FormData)) return call(method, `${path}?dry_run=true`, body);
  const copy = new FormData();
  for (const [name, value] of body) copy.append(name, value);
  copy.set("dry_run", "true");
  return call(method, path, copy);
}

/** Whether to send a request. `question` is asked even if no verdict changes, and then says so. */
export async function mayProceed(method, path, body, { question, answer = "Go on" } = {}) {
  const isPreviewed = question || PREVIEWED.some((route) => route.test(`${method} ${path}`));
  if (!isPreviewed || body?.get?.("dry_run") === "true") return true;
  const { verdict_changes: changes } = await dryRun(method, path, body);
  // Allowing a finding is meant to change that one.
  const expected = path.endsWith("/allow") ? 1 : 0;
  if (!question && changes.count <= expected && !changes.unchecked) return true;
  const isDangerous = method === "DELETE" || changes.groups.some((group) => group.after === "infringing");
  return confirmed([question, changesInWords(changes)].filter(Boolean).join("\n\n"), answer, isDangerous);
}

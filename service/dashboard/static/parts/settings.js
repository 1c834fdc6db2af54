// What jobs run with, under the names that the API uses.
import { h } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { typed } from "../lib/parse.js";
import { askedOf, flatten, isOfFinalFit, isTreesAlone, jobName } from "../lib/run.js";
import { table } from "./layout.js";

function settingsOf(job, resolved = job.resolved) {
  const asked = askedOf(job);
  const { name: _, ...settings } = resolved ? flatten(resolved) : asked;
  const matters = ([key]) => key in asked || !(isTreesAlone(job) && isOfFinalFit(key));
  const shown = Object.entries(settings).filter(matters);
  return { dataset: job.spec.dataset, ...Object.fromEntries(shown) };
}

export function jobSettings(job) {
  const asked = askedOf(job);
  // "auto" and a list of penalties leave the value to the job.
  const leavesChoice = (key) => asked[key] === "auto" || Array.isArray(asked[key]);
  const isAsked = (key, value) =>
    key in asked && (!leavesChoice(key) || typed(asked[key]) === typed(value));
  const entry = ([key, value]) =>
    h(
      "div",
      null,
      h("dt", null, key),
      h(
        "dd",
        { class: isAsked(key, value) && "asked", title: typed(value) },
        format.setting(value),
      ),
    );
  const note = job.resolved
    ? "You set those in bold. The rest were chosen for you."
    : "As requested. The rest are chosen when the job starts.";
  return [
    h("h2", { class: "section" }, "Settings", h("small", null, note)),
    h("dl", { class: "card settings" }, Object.entries(settingsOf(job)).map(entry)),
  ];
}

export function differingSettings(jobs, mark) {
  if (jobs.length < 2) return null;
  // Until a job's choices are made, every one of them would look like a difference.
  const resolved = jobs.every((job) => job.resolved);
  const all = jobs.map((job) => settingsOf(job, resolved && job.resolved));
  const keys = [...new Set(all.flatMap(Object.keys))].filter((key) =>
    all.some((settings) => JSON.stringify(settings[key]) !== JSON.stringify(all[0][key])),
  );
  const note = [
    !keys.length && "None. ",
    !resolved && "As requested: some jobs have not chosen their other settings.",
  ];
  const column = (job, index) => ({
    title: jobName(job),
    mark: mark(job),
    kind: "wraps",
    cell: (key) => format.setting(all[index][key]),
  });
  const columns = [{ title: "Setting", kind: "lead plain", cell: String }, ...jobs.map(column)];
  return [
    h("h2", { class: "section" }, "Settings that differ", h("small", null, note)),
    keys.length > 0 && table("Settings that differ", columns, keys, String),
  ];
}

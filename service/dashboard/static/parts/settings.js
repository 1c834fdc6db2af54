// What jobs run with, under the names that the API uses.
import { h } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { typed } from "../lib/parse.js";
import { flatten, jobName } from "../lib/run.js";
import { table } from "./layout.js";

function settingsOf(job) {
  const { name: _, ...settings } = flatten(job.resolved ?? job.spec);
  return { dataset: job.spec.dataset, ...settings };
}

export function jobSettings(job) {
  const asked = flatten(job.spec);
  const entry = ([key, value]) =>
    h(
      "div",
      null,
      h("dt", null, key),
      h("dd", { class: key in asked && "asked", title: typed(value) }, format.setting(value)),
    );
  const note = job.resolved
    ? "You set those in bold. The rest were chosen for you."
    : "As requested. The rest are chosen when the job starts.";
  return [
    h("h2", { class: "section" }, "Settings", h("small", null, note)),
    h("dl", { class: "card settings" }, Object.entries(settingsOf(job)).map(entry)),
  ];
}

export function differingSettings(compared, mark) {
  // Until a job's choices are made, every one of them would look like a difference.
  const jobs = compared.filter((job) => job.resolved);
  const all = jobs.map(settingsOf);
  const keys = [...new Set(all.flatMap(Object.keys))].filter((key) =>
    all.some((settings) => JSON.stringify(settings[key]) !== JSON.stringify(all[0][key])),
  );
  if (!keys.length) return null;
  const column = (job, index) => ({
    title: jobName(job),
    mark: mark(job),
    kind: "wraps",
    cell: (key) => format.setting(all[index][key]),
  });
  const columns = [{ title: "Setting", kind: "lead plain", cell: String }, ...jobs.map(column)];
  return [
    h("h2", { class: "section" }, "Settings that differ"),
    table("Settings that differ", columns, keys, String),
  ];
}

// Table columns that the list of jobs and the comparison share.
import { h } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { isTreesAlone, jobName, secondsRun, timeLeft } from "../lib/run.js";
import { lossName } from "./paired.js";
import { jobBadge, jobProgress } from "./status.js";

/** Such as "higgs · 10,000 Fourier features · saga + nyssn", as far as it is known yet. */
export function describe(job) {
  const { dataset, features, optimizer, preconditioner } = job.resolved ?? job.spec;
  if (isTreesAlone(job)) {
    return `${dataset} · ${features.kind === "trees" ? "" : "learned, "}boosted trees`;
  }
  const made = { learned: "learned", fourier: "Fourier", relu: "ReLU" }[features?.kind];
  const size = features?.count ? `${format.count(features.count)} ` : "";
  const method = [optimizer?.kind, preconditioner?.kind].filter((kind) => kind && kind !== "none");
  const model = made ? `${size}${made} feature${features.count === 1 ? "" : "s"}` : "linear";
  return [dataset, model, method.join(" + ")].filter(Boolean).join(" · ");
}

/** `marker(job)` goes before the name: a checkbox or a curve's colour. */
export function jobColumns(marker) {
  const name = (job) =>
    h(
      "div",
      { class: "marked" },
      marker(job),
      h(
        "div",
        null,
        h("a", { href: `#/jobs/${job.id}` }, h("bdi", null, jobName(job))),
        h("small", null, describe(job)),
      ),
    );
  // The last point is the model's own: an earlier one may be lower, but its model is gone.
  const loss = (job) => [format.metric(job.result?.test_loss), h("small", null, lossName(job))];
  const time = (job) => format.duration(secondsRun(job));
  return [
    { title: "Job", kind: "lead", sort: "name", cell: name },
    { title: "Status", sort: "status", cell: jobBadge },
    { title: "Progress", cell: jobProgress },
    { title: "Time", kind: "number", sort: "seconds", cell: time },
    { title: "Time left", kind: "number", cell: (job) => timeLeft(job) ?? "–" },
    { title: "Test loss", kind: "number", sort: "test_loss", cell: loss },
  ];
}

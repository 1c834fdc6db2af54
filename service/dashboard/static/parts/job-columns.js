// Table columns that the list of jobs and the comparison share.
import { h } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { jobName, secondsLeft } from "../lib/run.js";
import { jobBadge, jobProgress } from "./status.js";

/** Such as "higgs · 10,000 Fourier features · saga + nyssn", as far as it is known yet. */
export function describe(job) {
  const { dataset, features, optimizer, preconditioner } = job.resolved ?? job.spec;
  const random = { fourier: "Fourier", relu: "ReLU" }[features?.kind];
  const size = features?.count ? `${format.count(features.count)} ` : "";
  const method = [optimizer?.kind, preconditioner?.kind].filter((kind) => kind && kind !== "none");
  const model = random ? `${size}${random} features` : "linear";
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
  return [
    { title: "Job", kind: "lead", cell: name },
    { title: "Status", cell: jobBadge },
    { title: "Progress", cell: jobProgress },
    { title: "Time", kind: "number", cell: (job) => format.duration(job.result?.seconds) },
    { title: "Time left", kind: "number", cell: (job) => format.duration(secondsLeft(job)) },
    { title: "Best test loss", kind: "number", cell: (job) => format.metric(job.best_test_loss) },
  ];
}

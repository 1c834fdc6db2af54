// How a job or a dataset is getting on.
import { h } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { isActive, isStalled } from "../lib/run.js";

export const badge = (status) => h("span", { class: `badge ${status}` }, status);

export const jobBadge = (job) => badge(isStalled(job) ? "waiting" : job.status);

export function progressBar(share, label = "Progress") {
  return h(
    "span",
    { class: "progress" },
    h("progress", { value: share, max: 1, "aria-label": label }),
    format.percent(share),
  );
}

export function jobProgress(job) {
  return [
    progressBar(job.progress),
    isActive(job) && job.waiting_for && h("small", null, waiting(job)),
  ];
}

export const waiting = (job) => `Waiting for ${job.waiting_for}`;

export function importProgress({ progress, seconds_left: left }) {
  return [
    progressBar(progress),
    left !== null && h("small", null, `${format.duration(left)} left`),
  ];
}

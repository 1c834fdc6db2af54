// How a job, an import or a scoring is getting on.
import { h, render } from "../lib/dom.js";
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

export const inModelSearch = (job) => Boolean(job.pilot) && !job.result;

export function jobProgress(job) {
  return [
    progressBar(job.progress),
    isActive(job) && job.waiting_for && h("small", null, waiting(job)),
  ];
}

export const waiting = (job) =>
  `Waiting for ${job.waiting_for}${job.place ? ` (number ${job.place} in the queue)` : ""}`;

/** Of an import or a scoring. */
export function timedProgress(task) {
  const left = task.seconds_left === null ? null : `${format.duration(task.seconds_left)} left`;
  return [progressBar(task.progress), h("small", null, task.waiting_for ? waiting(task) : left)];
}

/** What a form shows while the server is `doing` its part. */
export function taskProgress(doing) {
  const element = h("div", { class: "working" });
  const note = () => h("small", null, "It continues if you leave this page.");
  return {
    element,
    working: (task) => render(element, h("b", null, doing), timedProgress(task), note()),
    clear: () => render(element),
  };
}

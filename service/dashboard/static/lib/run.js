// A job together with its curve, read a piece at a time with the metrics cursor.
import { find, get } from "./api.js";

export class Run {
  /** Null before the first refresh, and when there is no such job. */
  job = null;
  points = [];
  #cursor = 0;

  constructor(id) {
    this.id = id;
  }

  async refresh() {
    const job = await find(`jobs/${this.id}`);
    // An ended job's result is that of its model, and its curve may go further.
    const ended = job?.result && !isActive(job) && job.finished_at !== this.job?.finished_at;
    while (this.#cursor < (ended ? Infinity : (job?.result?.seq ?? 0))) {
      const page = await get(`jobs/${this.id}/metrics?after=${this.#cursor}&limit=1000`);
      if (!page.points.length) break;
      this.points.push(...page.points);
      this.#cursor = page.next;
    }
    if (!job) [this.points, this.#cursor] = [[], 0];
    this.job = job;
  }
}

export const jobName = (job) => job.spec.name?.trim() || `Job ${job.id}`;

export const isActive = (job) => job.status === "queued" || job.status === "running";

/** The API calls a job running even while it has no workers or no scheduler to run on. */
export const isStalled = (job) => job.status === "running" && Boolean(job.waiting_for);

/** A stalled job's last estimate no longer holds. */
export const secondsLeft = (job) => (isActive(job) && !isStalled(job) ? job.seconds_left : null);

/** `{a: {b: 1}}` as `{"a.b": 1}`, the way the API names fields. Unset values are left out. */
export function flatten(spec, prefix = "") {
  const entries = Object.entries(spec).flatMap(([key, value]) => {
    if (value === null) return [];
    const isGroup = typeof value === "object" && !Array.isArray(value) && key !== "class_weight";
    if (!isGroup) return [[prefix + key, value]];
    return Object.entries(flatten(value, `${prefix}${key}.`));
  });
  return Object.fromEntries(entries);
}

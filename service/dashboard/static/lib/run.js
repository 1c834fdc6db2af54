// A job together with its curve, read a piece at a time with the metrics cursor.
import { find, get } from "./api.js";
import * as format from "./format.js";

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

/** Its final fit has only an intercept to find, so its epochs and its penalty say nothing. */
export function isTreesAlone(job) {
  const { kind, count, regions } = (job.resolved ?? job.spec).features ?? {};
  return kind === "trees" || (kind === "learned" && count === 1 && regions === 1);
}

/** The settings of that fit, by the API's names. */
export const isOfFinalFit = (name) =>
  /^(l2|scaling|intercept|epochs|tolerance|preset|(features|optimizer|preconditioner)\.\w+)$/.test(
    name,
  ) && name !== "features.kind";

/** Jobs from before the record had `seconds` have only their last point's. */
export const secondsRun = (job) => job.seconds ?? job.result?.seconds;

/** Null where there is no estimate. A stalled job's last one no longer holds. */
export function timeLeft(job) {
  if (!isActive(job) || isStalled(job) || job.seconds_left === null) return null;
  // With no search to judge by, the estimate runs to the epoch limit, and converging stops sooner.
  const isLimit = job.resolved?.tolerance && !job.pilot;
  return `${isLimit ? "up to " : ""}${format.duration(job.seconds_left)}`;
}

/** What the user asked for, at the start or when extending the job. */
export const askedOf = (job) => flatten({ ...job.spec, ...job.amendments });

/** `{a: {b: 1}}` as `{"a.b": 1}`, the way the API names fields. Unset values are left out. */
export function flatten(spec, prefix = "") {
  const entries = Object.entries(spec).flatMap(([key, value]) => {
    if (value === null) return [];
    const hasUsersKeys = key === "class_weight" || key === "monotone";
    const isGroup = typeof value === "object" && !Array.isArray(value) && !hasUsersKeys;
    if (!isGroup) return [[prefix + key, value]];
    return Object.entries(flatten(value, `${prefix}${key}.`));
  });
  return Object.fromEntries(entries);
}

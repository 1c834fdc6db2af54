// Each job against the first, row by row on the test rows that they share.
import { request } from "../lib/api.js";
import { h, render } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { isActive, jobName } from "../lib/run.js";
import { notice, table } from "./layout.js";

const TITLES = { loss: "Loss", auc: "AUC", accuracy: "Accuracy", rmse: "RMSE", mae: "MAE" };

/** Such as "tweedie 1.5". It is empty until the job has chosen one. */
export const lossName = ({ resolved }) =>
  [resolved?.loss, resolved?.power].filter(Boolean).join(" ");

/** Those of `runs` whose losses mean the same as the first's. */
export function withOneLoss(runs) {
  const started = runs.filter(({ job }) => job.resolved);
  return started.filter(({ job }) => lossName(job) === lossName(started[0].job));
}

const signed = (value) => `${value > 0 ? "+" : ""}${format.brief(value)}`;

function result(a, b, { rows, groups, differences, better, verdict, warnings }) {
  const name = (side) => h("bdi", null, jobName({ a, b }[side]));
  const number = (title, write) => ({ title, kind: "number", cell: ([, entry]) => write(entry) });
  const columns = [
    { title: "Metric", kind: "lead", cell: ([metric]) => TITLES[metric] ?? metric },
    number("A", (entry) => format.metric(entry.a)),
    number("B", (entry) => format.metric(entry.b)),
    number("B − A", ({ value }) => signed(value)),
    number("95% interval", ({ interval }) => interval?.map(signed).join(" to ") ?? "–"),
    { title: "Better", cell: ([, entry]) => (entry.better ? name(entry.better) : "Cannot tell") },
  ];
  const grouped = groups ? ` in ${format.count(groups)} groups or stretches of time` : "";
  const basis = `Paired on ${format.count(rows)} test rows${grouped}.`;
  return [
    notice(better ? "succeeded" : "info", verdict, basis),
    warnings.map((warning) => notice("info", "Note.", warning)),
    table(`${jobName(b)} against ${jobName(a)}`, columns, Object.entries(differences), ([m]) => m),
  ];
}

/** Call `update` with the page's runs. A pair is fetched once each time that both have ended. */
export function pairedDifferences() {
  const element = h("section", { "aria-label": "Paired differences" });
  const answers = new Map();

  function answer(a, b) {
    if (a.spec.dataset !== b.spec.dataset) {
      return notice("info", "Not ranked.", "They have different datasets, and so other test rows.");
    }
    const key = [a.id, a.finished_at, b.id, b.finished_at].join(" ");
    if (!answers.has(key)) {
      answers.set(key, () => notice("info", "Comparing…"));
      request(`jobs/${a.id}/comparison/${b.id}`)
        .then((reply) => reply.json())
        .then((found) => answers.set(key, () => result(a, b, found)))
        .catch((error) => {
          if (error.status) answers.set(key, () => notice("info", "Not ranked.", error.message));
          else answers.delete(key); // The next poll asks again.
        });
    }
    return answers.get(key)();
  }

  function update(runs) {
    const [a, ...others] = runs.map(({ job }) => job).filter((j) => j.has_model && !isActive(j));
    const title = (b) => ["A: ", h("bdi", null, jobName(a)), " · B: ", h("bdi", null, jobName(b))];
    const apart = runs.filter((run) => run.job.resolved && !withOneLoss(runs).includes(run));
    const names = apart.map(({ job }) => jobName(job)).join(", ");
    render(
      element,
      apart.length > 0 &&
        notice(
          "info",
          "Losses on different scales.",
          `The loss charts leave out ${names}, whose loss differs from the first job's.`,
        ),
      others.map((b) => [h("h2", { class: "section" }, h("span", null, title(b))), answer(a, b)]),
    );
  }
  return { element, update };
}

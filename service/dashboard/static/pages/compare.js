// Several jobs on the same charts.
import { h, render, setTitle } from "../lib/dom.js";
import { poll } from "../lib/poll.js";
import { Run, isActive, isTreesAlone, jobName } from "../lib/run.js";
import { worded } from "../lib/wording.js";
import { boostingChart } from "../parts/choices.js";
import { THROUGHPUT, chartGrid, curves, noCurvesYet, score, withoutAuc } from "../parts/curves.js";
import { jobColumns } from "../parts/job-columns.js";
import { heading, notice, swatch, table } from "../parts/layout.js";
import { pairedDifferences, withOneLoss } from "../parts/paired.js";
import { differingSettings } from "../parts/settings.js";

// The style sheet's --line-0 to --line-7. A second round of them is dashed.
const COLORS = 8;

/** Trees alone have no curve by epoch, only a test score to set against the others' curves. */
const finalScore = ({ result }, key) => (result && key.startsWith("test_") ? [result] : []);

export function comparePage({ ids }, signal) {
  setTitle("Compare jobs");
  const runs = [...new Set(ids.split(","))].map((id) => new Run(id));
  const lookOf = (job) => {
    const index = runs.findIndex((run) => run.id === job.id);
    return { color: `line-${index % COLORS}`, dashed: Math.floor(index / COLORS) % 2 === 1 };
  };
  const mark = (job) => swatch(lookOf(job));
  const found = () => runs.filter((run) => run.job);
  const overlay = (measure, key, pick = (points) => points) => ({
    ...measure,
    series: () =>
      (key.endsWith("_loss") ? withOneLoss(found()) : found()).map(({ job, points }) => ({
        points: pick(isTreesAlone(job) ? finalScore(job, key) : points),
        key,
        name: jobName(job),
        ...lookOf(job),
      })),
  });
  const charts = curves([
    overlay(score("Test loss"), "test_loss"),
    overlay(score("Test AUC"), "test_auc"),
    overlay(score("Test accuracy"), "test_accuracy", withoutAuc),
    overlay(score("Test RMSE"), "test_rmse"),
    overlay(score("Train loss"), "train_loss"),
    overlay(THROUGHPUT, "rows_per_second"),
  ]);
  const [above, below] = [h("div"), h("div")];
  const boosting = boostingChart();
  const grid = chartGrid([boosting.chart]);
  const paired = pairedDifferences();

  function show() {
    const jobs = found().map((run) => run.job);
    const missing = runs.filter((run) => !run.job);
    render(
      above,
      heading("Compare jobs"),
      missing.map(({ id }) => notice("warning", "Not found.", `There is no job ${id}.`)),
      jobs
        .filter((job) => job.error)
        .map((job) => notice("error", `${jobName(job)} failed.`, worded(job.error.message))),
      jobs.length > 0 && table("Compared jobs", jobColumns(mark), jobs, (job) => job.id),
      jobs.some(isActive) && !jobs.some((job) => job.result) && noCurvesYet(),
    );
    render(below, differingSettings(jobs, mark));
    paired.update(found());
    charts.update(jobs.every(isTreesAlone));
    boosting.show(
      withOneLoss(found()).map(({ job }) => ({ job, name: jobName(job), ...lookOf(job) })),
    );
    grid.element.hidden = !grid.arrange();
  }

  poll(signal, () => Promise.all(runs.map((run) => run.refresh())), show);
  return h("div", null, above, paired.element, charts.element, grid.element, below);
}

// One job: its state, figures, curves and settings.
import { h, render, setTitle } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { poll } from "../lib/poll.js";
import { Run, isActive, isStalled, jobName, secondsLeft } from "../lib/run.js";
import { jobChoices } from "../parts/choices.js";
import { THROUGHPUT, curves, noCurvesYet, score, withoutAuc } from "../parts/curves.js";
import { jobActions } from "../parts/job-actions.js";
import { describe } from "../parts/job-columns.js";
import { figure, heading, notFound, notice, remarks } from "../parts/layout.js";
import { jobSettings } from "../parts/settings.js";
import { inModelSearch, jobBadge, progressBar, waiting } from "../parts/status.js";
import { jobReport } from "../report/job.js";

const STOP_REASONS = {
  converged: "converged",
  epochs: "ran all its epochs",
  max_epochs: "stopped at the epoch limit",
  max_seconds: "stopped at the time limit",
};

function timeNote(job) {
  const left = secondsLeft(job);
  if (left === null) return STOP_REASONS[job.stop_reason] ?? null;
  // The estimate runs to the job's limit, and one that converges stops sooner.
  return `${job.resolved?.tolerance ? "up to " : ""}${format.duration(left)} left`;
}

function waitingNotice(job) {
  const title = `${waiting(job)}.`;
  if (!isStalled(job)) return notice("info", title);
  const advice = job.waiting_for === "workers" && [
    "The job continues when a worker joins. ",
    h("a", { href: "#/workers" }, "See the workers"),
  ];
  return notice("warning", title, advice);
}

function quality({ test_auc: auc = null, test_accuracy: accuracy = null, test_rmse: rmse = null }) {
  const right = accuracy !== null && `${format.decimal(100 * accuracy)}%`;
  if (auc !== null) return figure("Test AUC", format.metric(auc), right && `accuracy ${right}`);
  if (right) return figure("Test accuracy", right);
  return rmse !== null && figure("Test RMSE", format.metric(rmse));
}

function searchFigures({ pilot, path }) {
  const losses = [
    ...pilot.validation_losses.map(({ loss }) => loss),
    ...path.map((step) => step.validation_loss),
  ].filter((loss) => loss !== null);
  return h(
    "dl",
    { class: "card figures" },
    figure("Model search", progressBar(pilot.progress), "runs before the final fit"),
    figure("Stage", pilot.stage),
    losses.length > 0 && figure("Validation loss", format.metric(Math.min(...losses)), "lowest"),
  );
}

function figures(job) {
  const last = job.result ?? {};
  return h(
    "dl",
    { class: "card figures" },
    figure(
      "Progress",
      progressBar(job.progress),
      job.result && `epoch ${format.decimal(last.epoch)}`,
    ),
    figure("Time", format.duration(last.seconds), timeNote(job)),
    figure("Test loss", format.metric(last.test_loss), job.resolved?.loss),
    quality(last),
    figure(
      "Feature matrix size",
      format.gigabytes(job.transformed_bytes),
      "rows × features × 8 bytes",
    ),
  );
}

function summary(job, refresh) {
  const about = `${describe(job)} · created ${format.moment(job.created_at)}`;
  return [
    heading([h("bdi", null, jobName(job)), jobBadge(job)], {
      subtitle: [about, Boolean(job.spec.name) && [" · ", h("code", null, job.id)]],
      actions: jobActions(job, refresh),
    }),
    remarks(job),
    isActive(job) && job.waiting_for && waitingNotice(job),
    job.status === "cancelled" &&
      job.has_model &&
      notice("info", "Cancelled.", "You can use its last saved model, or resume the job."),
    inModelSearch(job) ? searchFigures(job) : (job.result || isActive(job)) && figures(job),
    !job.result && !job.pilot && isActive(job) && noCurvesYet(),
  ];
}

export function jobPage({ id }, signal) {
  const run = new Run(id);
  const series = (key, name, look) => ({ points: run.points, key, name, color: "line-0", ...look });
  const charts = curves([
    {
      ...score("Loss"),
      series: () => [
        series("test_loss", "Test"),
        series("train_loss", "Train", { color: "line-1", dashed: true }),
        series("validation_loss", "Validation", { color: "line-2" }),
      ],
    },
    { ...score("AUC"), series: () => [series("test_auc", "Test")] },
    {
      ...score("Accuracy"),
      series: () => [series("test_accuracy", "Test", { points: withoutAuc(run.points) })],
    },
    { ...score("RMSE"), series: () => [series("test_rmse", "Test")] },
    { ...THROUGHPUT, series: () => [series("rows_per_second", "Training")] },
  ]);
  const choices = jobChoices();
  const report = jobReport();
  const [above, below] = [h("div"), h("div")];

  function show() {
    const { job } = run;
    setTitle(job && jobName(job));
    render(above, job ? summary(job, refresh) : notFound(`There is no job ${id}.`));
    render(below, job && jobSettings(job));
    charts.update();
    choices.update(job);
    report.update(job);
  }

  const refresh = poll(signal, () => run.refresh(), show);
  return h("div", null, above, charts.element, choices.element, report.element, below);
}

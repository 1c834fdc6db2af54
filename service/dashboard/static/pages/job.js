// One job: its state, figures, curves and settings.
import { h, render, setTitle } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { poll } from "../lib/poll.js";
import { Run, isActive, isStalled, isTreesAlone, jobName, secondsRun, timeLeft } from "../lib/run.js";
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

function waitingNotice(job) {
  const title = `${waiting(job)}.`;
  if (!isStalled(job)) return notice("info", title);
  const advice = job.waiting_for === "workers" && [
    "The job continues when a worker joins. ",
    h("a", { href: "#/workers" }, "See the workers"),
  ];
  return notice("warning", title, advice);
}

function quality(result, costs) {
  const { test_auc: auc = null, test_accuracy: accuracy = null, test_rmse: rmse = null } = result;
  const right = accuracy !== null && `${format.decimal(100 * accuracy)}%${costs ? " at 0.5" : ""}`;
  if (auc !== null) return figure("Test AUC", format.metric(auc), right && `accuracy ${right}`);
  if (right) return figure("Test accuracy", right);
  return rmse !== null && figure("Test RMSE", format.metric(rmse));
}

function searchFigures({ pilot, path }) {
  const losses = [
    ...pilot.validation_losses.map(({ loss }) => loss),
    ...(pilot.boosting ?? []).map(({ loss }) => loss),
    ...path.map((step) => step.validation_loss),
  ].filter((loss) => loss !== null);
  return [
    figure("Stage", pilot.stage, `${format.percent(pilot.progress)} of the model search`),
    losses.length > 0 && figure("Validation loss", format.metric(Math.min(...losses)), "lowest"),
  ];
}

function trainingFigures(job) {
  const { result, resolved, transformed_bytes: bytes } = job;
  return [
    figure("Test loss", format.metric(result?.test_loss), resolved?.loss),
    quality(result ?? {}, resolved?.costs),
    !isTreesAlone(job) &&
      figure("Feature matrix size", format.gigabytes(bytes), "rows × features × 8 bytes"),
  ];
}

function figures(job) {
  const [hasEpochs, left] = [!isTreesAlone(job), timeLeft(job)];
  const epoch = hasEpochs && job.result && `epoch ${format.decimal(job.result.epoch)}`;
  const ending = (hasEpochs || job.stop_reason === "max_seconds") && STOP_REASONS[job.stop_reason];
  const timeNote = left ? `${left} left` : ending;
  return h(
    "dl",
    { class: "card figures" },
    figure("Progress", progressBar(job.progress), epoch),
    figure("Time", format.duration(secondsRun(job)), timeNote),
    inModelSearch(job) ? searchFigures(job) : trainingFigures(job),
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
    (job.result || job.pilot || isActive(job)) && figures(job),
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
    charts.update(job && isTreesAlone(job));
    choices.update(job);
    report.update(job);
  }

  const refresh = poll(signal, () => run.refresh(), show);
  return h("div", null, above, charts.element, choices.element, report.element, below);
}

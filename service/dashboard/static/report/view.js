// A whole report: metrics beside the baseline's, errors, and each column's effect.
import { h } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { figure, notice } from "../parts/layout.js";
import { amountPanels } from "./amounts.js";
import { classPanels } from "./classes.js";
import { columnSections } from "./columns.js";

const fixed = (value) => (Math.abs(value) < 5e-5 ? 0 : value).toFixed(4);
const percent = (value) => `${(100 * value).toFixed(1)}%`;

const SCORES = {
  auc: ["AUC", fixed, "The chance that a positive row outranks a negative one"],
  average_precision: ["Average precision", fixed, "The mean precision over all thresholds"],
  accuracy: ["Accuracy", percent, "The share of rows that got the right class"],
  balanced_accuracy: ["Balanced accuracy", percent, "The mean recall of the classes"],
  r2: ["R²", fixed, "The share of the label's variance that is explained"],
  rmse: ["RMSE", format.brief, "The root mean squared error"],
  mae: ["MAE", format.brief, "The mean absolute error"],
  loss: ["Loss", format.brief, "The training objective, without the L2 penalty"],
};
const ROWS = { test: "test rows", train: "training rows", given: "rows" };

function scores({ metrics, baseline, intervals }) {
  const entry = ([name, [title, write, meaning]]) =>
    name in metrics &&
    figure(h("span", { title: meaning }, title), write(metrics[name]), [
      name in intervals && [intervals[name].map(write).join(" to "), h("br")],
      name in baseline && `baseline ${write(baseline[name])}`,
    ]);
  return h(
    "dl",
    { class: "card figures", "aria-label": "Metrics" },
    Object.entries(SCORES).map(entry),
  );
}

function verdict({ metrics: { loss }, baseline, intervals }) {
  if (!(baseline.loss > 0 && intervals.loss)) return null;
  const better = intervals.loss[1] < baseline.loss;
  if (better) {
    const gain = format.share(1 - loss / baseline.loss);
    return notice(
      "succeeded",
      "Better than the baseline.",
      `Its loss is ${gain} below the baseline's.`,
    );
  }
  return intervals.loss[0] > baseline.loss
    ? notice("warning", "Worse than the baseline.", "Its loss is above the baseline's.")
    : notice("warning", "No clear gain.", "The baseline's loss is within the interval.");
}

function about({ label, positive, rows, weighted, split }) {
  const quoted = (text) => h("b", null, h("bdi", null, String(text)));
  return [
    label !== null && [quoted(label), " "],
    `on ${format.count(rows)} ${weighted ? "weighted " : ""}${ROWS[split]}`,
    positive !== null && ["; the positive class is ", quoted(positive)],
    ". Ranges are 95% confidence intervals. The baseline always predicts the mean.",
  ];
}

export const reportView = (report) => [
  h("h2", { class: "section" }, "Evaluation", h("small", null, about(report))),
  verdict(report),
  scores(report),
  report.warnings.map((warning) => notice("info", "Note.", warning)),
  h("div", { class: "panels" }, report.classes ? classPanels(report) : amountPanels(report)),
  columnSections(report),
];

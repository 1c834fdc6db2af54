// A whole report: metrics beside the baseline's, errors, and each column's effect.
import { h } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { figure, notice } from "../parts/layout.js";
import { amountPanels } from "./amounts.js";
import { classPanels } from "./classes.js";
import { columnSections } from "./columns.js";
import { quantilePanels } from "./quantiles.js";
import { numbersAcross } from "./ranges.js";
import { segmentSection } from "./segments.js";
import { timelinePanel } from "./timeline.js";
import { wordSections } from "./words.js";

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
  coverage: ["Range coverage", percent, "The share of labels between the outer quantiles"],
  width: ["Range width", format.brief, "The mean distance between the outer quantiles"],
  pinball: ["Pinball loss", format.brief, "The mean over the quantiles; lower is better"],
  loss: ["Loss", format.brief, "The training objective, without the penalties"],
};
const ROWS = { test: "test rows", train: "training rows", given: "rows" };

const range = (ends, write) =>
  ends.map(write === format.brief ? numbersAcross(ends, 1) : write).join(" to ");

function scores({ metrics, baseline, intervals, seasonal }) {
  const entry = ([name, [title, write, meaning]]) =>
    name in metrics &&
    figure(h("span", { title: meaning }, title), write(metrics[name]), [
      name in intervals && [range(intervals[name], write), h("br")],
      name in baseline && `baseline ${write(baseline[name])}`,
      seasonal && name in seasonal.metrics && [h("br"), `seasonal ${write(seasonal.metrics[name])}`],
    ]);
  return h(
    "dl",
    { class: "card figures", "aria-label": "Metrics" },
    Object.entries(SCORES).map(entry),
  );
}

const verdict = ({ kind, title, detail }) =>
  notice({ better: "succeeded", ranks: "info" }[kind] ?? "warning", title, detail);

function seasonalVerdict({ metrics: { loss }, seasonal: { metrics, gain_interval: gain } }) {
  if (!(gain && metrics.loss > 0)) return null;
  if (gain[0] > 0) {
    const share = format.share(1 - loss / metrics.loss);
    return notice("succeeded", "Better than the seasonal baseline.", `Its loss is ${share} lower.`);
  }
  return gain[1] < 0
    ? notice("warning", "Worse than the seasonal baseline.", "Its loss is higher.")
    : notice("warning", "No clear gain over the seasonal baseline.", "The gap may be chance.");
}

function method({ split_description: split, seasonal }) {
  const text = [split, seasonal?.description].filter(Boolean).join(" ");
  return text !== "" && h("p", { class: "method" }, text);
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

/** The same model, with the other of its two classes for the positive one. */
function flip(report) {
  const { flipped: other, classes, confusion, effects } = report;
  const merged = (field) => [field, { ...report[field], ...other[field] }];
  const mirrored = ({ means }) => ({ label: other.positive, means: means.map((mean) => 1 - mean) });
  return {
    ...report,
    ...other,
    ...Object.fromEntries(["metrics", "baseline", "intervals"].map(merged)),
    isFlipped: true,
    seasonal: report.seasonal && {
      ...report.seasonal,
      metrics: Object.fromEntries(
        Object.entries(report.seasonal.metrics).filter(([name]) => !(name in other.metrics)),
      ),
    },
    classes: classes.toReversed(),
    confusion: confusion.map((row) => row.toReversed()).toReversed(),
    effects: effects.map((effect) => ({ ...effect, lines: effect.lines.map(mirrored) })),
  };
}

const evaluation = (report) => [
  report.seasonal && seasonalVerdict(report),
  scores(report),
  method(report),
  report.warnings.map((warning) => notice("info", "Note.", warning)),
  report.timeline && h("div", { class: "panels" }, timelinePanel(report.timeline)),
  h("div", { class: "panels" }, report.classes ? classPanels(report) : amountPanels(report)),
  report.quantiles && h("div", { class: "panels" }, quantilePanels(report.quantiles)),
];

/** `fetchBy` is as for `segmentSection`. */
export function reportView(report, fetchBy) {
  const parts = [h("small"), h("div"), h("div")];
  function show(view) {
    const contents = [about(view), evaluation(view), columnSections(view, report)];
    parts.forEach((part, at) => part.replaceChildren(...h("div", null, contents[at]).childNodes));
  }
  const picker =
    report.flipped &&
    h(
      "select",
      {
        "aria-label": "View as positive",
        onchange: () => show(picker.selectedIndex ? flip(report) : report),
      },
      [report, report.flipped].map(({ positive }) => h("option", null, String(positive))),
    );
  show(report);
  return [
    h("h2", { class: "section" }, "Evaluation", parts[0]),
    report.verdict && verdict(report.verdict),
    picker && h("p", { class: "picker field" }, "View as positive", picker),
    parts[1],
    segmentSection(report, fetchBy),
    parts[2],
    wordSections(report),
  ];
}

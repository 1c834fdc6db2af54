// A classifier's errors.
import { h } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { table } from "../parts/layout.js";
import { dots, line, panel, plot, rowCount } from "../parts/plot.js";
import { ROOMY_CLASSES, byWeight, diagonal, matrix, name, shares } from "./confusion.js";
import { thresholds } from "./threshold.js";

const MATRIX_CLASSES = 30;

const confusion = (report) =>
  panel(
    "Confusion matrix",
    `Rows are actual classes, and columns are predicted classes.${byWeight(report)}`,
    matrix(report.classes, report.confusion),
  );

function calibration({ calibration: bins, positive, weighted }) {
  const highest = Math.max(...bins.flatMap(({ predicted, actual }) => [predicted, actual]));
  const top = highest > 0.4 ? 1 : 1.1 * highest || 1;
  const size = (bin) => `${rowCount(bin.rows)} ${weighted ? "weighted " : ""}rows`;
  const points = bins.map((bin) => [bin.predicted, bin.actual, size(bin)]);
  const [across, up] =
    positive === null
      ? ["Probability of the predicted class", "Observed accuracy"]
      : [`Predicted probability of ${positive}`, "Observed rate"];
  return panel(
    "Calibration",
    "A well-calibrated model follows the dotted line.",
    plot(
      "Calibration",
      shares(across, top),
      shares(up, top),
      diagonal(top),
      line(points),
      dots(points),
    ),
  );
}

const shareColumn = (title, field) => ({
  title,
  kind: "number",
  cell: (entry) => format.share(entry[field]),
});
const rowsColumn = (weighted) => ({
  title: weighted ? "Weight" : "Rows",
  kind: "number",
  cell: ({ rows }) => rowCount(rows),
});

function perClass({ per_class: classes, weighted }) {
  const columns = [
    { title: "Class", kind: "lead", cell: ({ label }) => name(label) },
    rowsColumn(weighted),
    shareColumn("Precision", "precision"),
    shareColumn("Recall", "recall"),
    shareColumn("F1", "f1"),
  ];
  return panel(
    "Metrics by class",
    null,
    table("Classes", columns, classes, ({ label }) => label),
  );
}

function mistakes({ mistakes: list, weighted }) {
  const columns = [
    { title: "Actual", kind: "wraps", cell: ({ actual }) => name(actual) },
    { title: "Predicted", kind: "wraps", cell: ({ predicted }) => name(predicted) },
    rowsColumn(weighted),
  ];
  return panel(
    "Most frequent errors",
    null,
    table("Mistakes", columns, list, () => null),
  );
}

export function classPanels(report) {
  const { classes, curves: all } = report;
  const many = classes.length > 2;
  const whole = (many || !all.length) && classes.length <= MATRIX_CLASSES;
  const square = whole && confusion(report);
  if (square && classes.length > ROOMY_CLASSES) square.classList.add("whole");
  return [
    square,
    many && perClass(report),
    classes.length > ROOMY_CLASSES && report.mistakes.length > 0 && mistakes(report),
    all.length > 0 && thresholds(report),
    calibration(report),
  ];
}

// A classifier's errors, and the effect of its decision threshold.
import { h, render } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { figure, table } from "../parts/layout.js";
import { asShare, axis, dots, line, panel, plot, reference, rowCount } from "../parts/plot.js";

const MATRIX_CLASSES = 30;
const ROOMY_CLASSES = 6;
const LONGEST_HEADING = 12;

const name = (label) => h("bdi", { title: String(label) }, String(label));
const shares = (title, top = 1) => axis(title, [0, top], asShare);
const diagonal = (top) => reference([0, top].map((end) => [end, end]));
const pairs = (first, second) => first.map((value, index) => [value, second[index]]);

/** Says so when a table is wider than its box, since a phone shows no scroll bar. */
function scrolling(content) {
  const box = h("div", { class: "scrolls", tabindex: 0 }, content);
  const hint = h("small", { hidden: true }, "Scroll sideways for the other columns →");
  new ResizeObserver(() => (hint.hidden = box.scrollWidth <= box.clientWidth)).observe(box);
  return h("div", null, hint, box);
}

/** Long names are written once, in full, and the columns go by their numbers. */
function matrix(labels, counts) {
  const numbered = labels.some((label) => String(label).length > LONGEST_HEADING);
  const cell = (actual) => (count, predicted) => {
    const share = count / (counts[actual].reduce((sum, each) => sum + each) || 1);
    const title = `${labels[actual]} predicted as ${labels[predicted]}: ${format.share(share)}`;
    const tone = actual === predicted ? "good" : "bad";
    const style = `--tone: var(--${tone}); --strength: ${42 * Math.sqrt(share)}%`;
    return h(
      "td",
      { style, title },
      (count > 0 || labels.length <= ROOMY_CLASSES) && rowCount(count),
    );
  };
  const heading = (label, place) =>
    h("th", { scope: "row" }, h("div", null, numbered && `${place + 1}. `, name(label)));
  const row = (label, actual) =>
    h("tr", null, heading(label, actual), counts[actual].map(cell(actual)));
  const titles = labels.map((label, place) =>
    h("th", { scope: "col", title: String(label) }, numbered ? String(place + 1) : name(label)),
  );
  return scrolling(
    h(
      "table",
      { class: `matrix ${labels.length > ROOMY_CLASSES ? "tight" : ""} ${numbered ? "long" : ""}` },
      h("thead", null, h("tr", null, h("td"), titles)),
      h("tbody", null, labels.map(row)),
    ),
  );
}

const byWeight = ({ weighted }) => (weighted ? " Counts and shares are weighted." : "");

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

function curves(curve, at) {
  const roc = pairs(curve.false_positive_rate, curve.recall);
  const found = pairs(curve.recall, curve.precision);
  const known = (points) => points.filter(([, precision]) => precision !== null);
  const base = curve.positives / (curve.positives + curve.negatives);
  const here = (point) => dots(known([point]), { color: "line-1", size: 5 });
  return [
    panel(
      "ROC",
      `AUC ${curve.auc.toFixed(4)}. The dotted line is chance, and the dot is the threshold.`,
      plot(
        "ROC",
        shares("False positive rate"),
        shares("Recall"),
        diagonal(1),
        line(roc),
        here(roc[at]),
      ),
    ),
    panel(
      "Precision and recall",
      `Average precision ${curve.average_precision.toFixed(4)}. The dotted line is chance.`,
      plot(
        "Precision and recall",
        shares("Recall"),
        shares("Precision"),
        reference([0, 1].map((recall) => [recall, base])),
        line(known(found)),
        here(found[at]),
      ),
    ),
  ];
}

function outcome(curve, at, labels) {
  const { positives, negatives } = curve;
  const tidy = (rows) =>
    Math.abs(rows - Math.round(rows)) < 1e-9 * rows ? Math.round(rows) : rows;
  const [hits, alarms] = [curve.recall[at] * positives, curve.false_positive_rate[at] * negatives];
  const counts = [
    [negatives - alarms, alarms],
    [positives - hits, hits],
  ].map((row) => row.map(tidy));
  return [
    matrix(labels, counts),
    h(
      "dl",
      { class: "figures" },
      figure("Precision", format.share(curve.precision[at])),
      figure("Recall", format.share(curve.recall[at])),
      figure("Accuracy", format.share((hits + counts[0][0]) / (positives + negatives))),
    ),
  ];
}

/** The threshold's card and the two curves that it moves along, for one class at a time. */
function thresholds(report) {
  let [curve] = report.curves;
  const two = report.positive !== null;
  const slider = h("input", { type: "range", min: 0, "aria-label": "Threshold", oninput: show });
  const [said, counts, charts] = [h("p"), h("div"), h("div", { class: "contents" })];
  const choose = (place) => {
    curve = report.curves[place];
    slider.max = curve.thresholds.length - 1;
    slider.value = curve.thresholds.indexOf(0.5);
    show();
  };

  function show() {
    const at = slider.valueAsNumber;
    const threshold = format.brief(curve.thresholds[at]);
    slider.ariaValueText = threshold;
    render(said, "Predict ", h("b", null, name(curve.label)), " above ", h("b", null, threshold));
    counts.replaceChildren(...outcome(curve, at, two ? report.classes : ["(others)", curve.label]));
    render(charts, curves(curve, at));
  }

  const picker = h(
    "select",
    { "aria-label": "Class", onchange: () => choose(picker.selectedIndex) },
    report.curves.map(({ label }) => h("option", null, String(label))),
  );
  choose(0);
  const card = panel(
    two ? "Confusion matrix" : "One class against the rest",
    "Rows are actual classes, and columns are predicted. Drag to change the threshold." +
      byWeight(report),
    h("div", { class: "threshold field" }, !two && picker, said, slider),
    counts,
  );
  return [card, charts];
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

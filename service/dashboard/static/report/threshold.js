// What a decision threshold does: the errors at it, and its place on the two curves.
import { h, render } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { PARSERS } from "../lib/parse.js";
import { figure, linkButton } from "../parts/layout.js";
import { dots, line, panel, plot, reference } from "../parts/plot.js";
import { byWeight, diagonal, matrix, name, shares } from "./confusion.js";

const pairs = (first, second) => first.map((value, index) => [value, second[index]]);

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

function outcome(curve, at, labels, cost) {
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
      cost !== false && figure("Cost per row", format.brief(cost / (positives + negatives))),
    ),
  ];
}

/** NaN for what is no number. */
function numberIn({ value }) {
  try {
    return value.trim() ? PARSERS.number(value.trim()) : NaN;
  } catch {
    return NaN;
  }
}

const lowest = (values) => values.indexOf(Math.min(...values));

const costsAlong = ({ recall, false_positive_rate: alarms, positives, negatives }, [miss, alarm]) =>
  recall.map((found, at) => miss * (1 - found) * positives + alarm * alarms[at] * negatives);

/**
 * The threshold's card and the two curves that it moves along, for one class at a time.
 * Rows were counted only at the curve's thresholds, so a typed one moves to the nearest of those.
 */
export function thresholds(report) {
  let [curve] = report.curves;
  const two = report.positive !== null;
  // A scoring's threshold is on the probability of the model's own positive class.
  const canScore = two && report.job && !report.isFlipped;
  const box = (attributes) => h("input", { type: "text", inputmode: "decimal", ...attributes });
  const slider = h("input", { type: "range", min: 0, "aria-label": "Threshold" });
  const typed = box({ "aria-label": "Threshold as a number", onchange: moveToTyped });
  const { false_negative: miss = "", false_positive: alarm = 1 } = report.costs ?? {};
  // Seen from the other class, each error is the other one.
  const given = report.costs && report.isFlipped ? [alarm, miss] : [miss, alarm];
  const prices = given.map((value) => box({ value, onchange: moveToCheapest }));
  const problem = h("p", { class: "problem", role: "alert" });
  const [said, counts, charts] = [h("p"), h("div"), h("div", { class: "contents" })];
  const arePrices = () => prices.every((price) => numberIn(price) > 0);
  slider.oninput = () => show(slider.valueAsNumber);

  function choose(place) {
    curve = report.curves[place];
    slider.max = curve.thresholds.length - 1;
    const own = report.threshold ?? 0.5;
    show(nearest(report.isFlipped ? 1 - own : own));
  }

  const nearest = (wanted) => lowest(curve.thresholds.map((stop) => Math.abs(stop - wanted)));

  function moveToTyped() {
    const wanted = numberIn(typed);
    if (wanted >= 0 && wanted <= 1) return show(nearest(wanted));
    show(slider.valueAsNumber);
    render(problem, "Enter a probability from 0 to 1, such as 0.25.");
  }

  function moveToCheapest() {
    show(arePrices() ? lowest(costsAlong(curve, prices.map(numberIn))) : slider.valueAsNumber);
    if (prices.some((price) => price.value.trim() && !(numberIn(price) > 0))) {
      render(problem, "Enter costs above 0, such as 5 and 1.");
    }
  }

  function show(at) {
    const threshold = curve.thresholds[at];
    slider.value = at;
    slider.ariaValueText = typed.value = String(threshold);
    render(problem);
    render(said, "Predict ", h("b", null, name(curve.label)), " above");
    const cost = arePrices() && costsAlong(curve, prices.map(numberIn))[at];
    const address = `#/scorings/new?job=${report.job}&threshold=${threshold}`;
    render(
      counts,
      outcome(curve, at, two ? report.classes : ["(others)", curve.label], cost),
      canScore && linkButton("Score a file at this threshold", address, "more"),
    );
    render(charts, curves(curve, at));
  }

  const picker = h(
    "select",
    { "aria-label": "Class", onchange: () => choose(picker.selectedIndex) },
    report.curves.map(({ label }) => h("option", null, String(label))),
  );
  choose(0);
  const priced = (error, place) => h("label", null, `Cost of a ${error}`, prices[place]);
  const card = panel(
    two ? "Confusion matrix" : "One class against the rest",
    "Rows are actual classes, and columns are predicted. Drag or type the threshold, or give " +
      `costs to find the cheapest on these rows.${byWeight(report)}`,
    h("div", { class: "threshold field" }, !two && picker, said, typed, slider),
    h("div", { class: "threshold field" }, ["false negative", "false positive"].map(priced)),
    problem,
    counts,
  );
  return [card, charts];
}

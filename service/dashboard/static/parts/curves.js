// A grid of charts under one choice of axis and scale.
import { h } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { Chart } from "./chart.js";
import { emptyState } from "./layout.js";

const AXES = [
  { key: "epoch", label: "Epochs", unit: "epochs", format: (x) => `epoch ${format.decimal(x)}` },
  { key: "passes", label: "Passes", unit: "passes", format: (x) => `pass ${format.decimal(x)}` },
  { key: "seconds", label: "Time", unit: "seconds", format: format.duration },
];

export const score = (title) => ({ title, format: format.metric });

export const noCurvesYet = () =>
  emptyState("No curves yet", "They appear here as soon as training starts.");

export const THROUGHPUT = { title: "Rows per second", format: format.count, fromZero: true };

// Shared by all pages, so that the choice follows the user from job to job.
const view = { axis: AXES[0], logX: false, logY: false };

function toolbar(changed) {
  const option = (label, attributes, change) => {
    const onchange = ({ target }) => {
      change(target.checked);
      changed();
    };
    return h("label", null, h("input", { ...attributes, onchange }), label);
  };
  const axisOption = (axis) =>
    option(axis.label, { type: "radio", name: "axis", checked: axis === view.axis }, () => {
      view.axis = axis;
    });
  const logOption = (label, key) =>
    option(label, { type: "checkbox", checked: view[key] }, (on) => (view[key] = on));
  return h(
    "div",
    { class: "toolbar" },
    h(
      "div",
      { class: "segments", role: "radiogroup", "aria-label": "X axis" },
      AXES.map(axisOption),
    ),
    logOption("Log x", "logX"),
    logOption("Log y", "logY"),
    h("small", { class: "mouse-only" }, "Drag to zoom, double-click to reset"),
  );
}

function line({ points, key, ...look }) {
  // Before the first step nothing has been read, so there is no rate to show.
  const known = points.filter(
    (point) => (point[key] ?? null) !== null && (key !== "rows_per_second" || point.step > 0),
  );
  // A run's last point takes all the test rows. Joined to the others, it would look like a jump.
  const isApart = (point) => key.startsWith("test_") && point.test_rows > known[0].test_rows;
  return {
    ...look,
    apart: known.map(isApart),
    x: known.map((point) => point[view.axis.key]),
    y: known.map((point) => point[key]),
  };
}

/** `arrange` fills the grid with the charts that have something to show, and counts them. */
export function chartGrid(charts) {
  const element = h(
    "div",
    { class: "charts" },
    charts.map((chart) => chart.element),
  );
  function arrange() {
    const shown = charts.filter((chart) => !chart.element.hidden).length;
    element.classList.toggle("odd", shown % 2 === 1);
    return shown;
  }
  return { element, arrange };
}

/** Many classes have no AUC, so their accuracy takes its place. */
export const withoutAuc = (points) => points.filter((point) => point.test_auc === null);

/**
 * Each panel is a chart's measure plus `series()`, which lists `{points, key, name, color, dashed}`.
 * Call `update` when there may be new points, with true if they are not worth showing.
 */
export function curves(panels) {
  const charts = panels.map((panel) => new Chart(panel));
  const grid = chartGrid(charts);
  const attributes = { "aria-label": "Curves", hidden: true };
  const element = h("section", attributes, toolbar(() => update()), grid.element);

  function update(isHidden = false) {
    for (const chart of charts) chart.show(chart.measure.series().map(line), { ...view });
    element.hidden = !grid.arrange() || isHidden;
  }
  return { element, update };
}

// What a job chose on its validation rows, and the losses that it chose by.
import { h, render } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { isTreesAlone } from "../lib/run.js";
import { Chart } from "./chart.js";
import { chartGrid, score } from "./curves.js";

const lowest = (losses) => losses.indexOf(Math.min(...losses));

function lossLine(x, y) {
  return { name: "Validation loss", color: "line-2", x, y, marked: lowest(y) };
}

/** An axis of evenly spaced places, each with its own name. */
function places(unit, names, spell = String) {
  return [names.map((_, index) => index), { unit, names, format: (x) => spell(names[x]) }];
}

function showStages(chart, pilot) {
  const noted = (pilot?.validation_losses ?? []).filter(({ loss }) => loss !== null);
  // A lone point has no scale, and the figures above already give it.
  const found = noted.length > 1 ? noted : [];
  const [x, axis] = places(
    null,
    found.map(({ stage }) => String(stage)),
  );
  chart.show(
    [
      lossLine(
        x,
        found.map(({ loss }) => loss),
      ),
    ],
    { axis },
  );
}

function showPath(chart, path) {
  const found = (path ?? []).filter((step) => step.validation_loss !== null);
  const unit = found.some(({ l1 }) => l1 !== found[0].l1) ? "l1" : "l2";
  found.sort((a, b) => a[unit] - b[unit]);
  const penalties = found.map((step) => step[unit]);
  // No logarithmic axis has a place for 0.
  const logX = !penalties.includes(0);
  const [x, axis] = logX
    ? [penalties, { unit, format: (value) => `${unit} ${format.setting(value)}` }]
    : places(unit, penalties.map(format.setting), (value) => `${unit} ${value}`);
  chart.show(
    [
      lossLine(
        x,
        found.map((step) => step.validation_loss),
      ),
    ],
    { axis, logX },
  );
}

/** Of several jobs or of one. Each is `{job, name, color, dashed}`. */
export function boostingChart() {
  const chart = new Chart(score("Validation loss by number of trees"));
  const axis = { unit: "trees in a forest", format: (x) => `${format.count(x)} trees` };
  function line({ job, ...look }) {
    const curve = job?.pilot?.boosting ?? [];
    const y = curve.map(({ loss }) => loss);
    // Once boosting has stopped, the trees past the lowest loss are dropped.
    return { ...look, x: curve.map(({ trees }) => trees), y, marked: lowest(y) };
  }
  return { chart, show: (jobs) => chart.show(jobs.map(line), { axis }) };
}

export function jobChoices() {
  const boosting = boostingChart();
  const stages = new Chart(score("Validation loss by search stage"));
  const path = new Chart(score("Validation loss by penalty"));
  const grid = chartGrid([boosting.chart, stages, path]);
  const sentences = h("ul", { class: "card choices" });
  const note = h("small", null, "Test rows were not used for these choices.");
  const element = h(
    "section",
    { "aria-label": "What the job chose", hidden: true },
    h("h2", { class: "section" }, "What the job chose", note),
    sentences,
    grid.element,
  );

  function update(job) {
    const choices = job?.choices ?? [];
    render(
      sentences,
      choices.map((sentence) => h("li", null, sentence)),
    );
    sentences.hidden = !choices.length;
    boosting.show([{ job, name: "Validation loss", color: "line-2" }]);
    showStages(stages, job?.pilot);
    showPath(path, job && !isTreesAlone(job) ? job.path : []);
    element.hidden = !grid.arrange() && sentences.hidden;
  }
  return { element, update };
}

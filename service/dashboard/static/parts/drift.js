// A scoring's columns beside the training rows', with a chart for each of the first few.
import { h } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { linkButton, notice, table } from "./layout.js";
import { asShare, axis, key, panel, percent, plot, svg } from "./plot.js";

const [LEAST_CHARTS, MOST_CHARTS] = [6, 24];
const BAR_WIDTH = 0.38;
const SIDES = [
  { name: "Training rows", field: "training", color: "line-7", start: -BAR_WIDTH },
  { name: "Scored rows", field: "new", color: "line-0", start: 0 },
];

const columnCount = (count) => `${format.count(count)} column${count === 1 ? "" : "s"}`;

/** For the list of scorings. One whose model has no profile has no `drifted`. */
export function driftLink({ id, drifted }) {
  if (!drifted) return null;
  const label = drifted.length ? `Drift in ${columnCount(drifted.length)}` : "No drift";
  return linkButton(label, `#/scorings/${id}/drift`, "quiet");
}

const sideBars =
  (shares, { name, field, color, start }) =>
  (x, y) =>
    shares.map((share, index) =>
      svg(
        "rect",
        {
          x: percent(x.at(index + start)),
          width: percent(x.at(BAR_WIDTH) - x.at(0)),
          y: percent(1 - y.at(share[field])),
          height: percent(y.at(share[field])),
          style: `fill: var(--${color})`,
        },
        svg("title", {}, `${name}, ${share.label}: ${format.share(share[field])}`),
      ),
    );

function chart({ name, drifted, changes, shares }) {
  const names = shares.map(({ label }) => label);
  const x = axis(null, [-0.3, shares.length - 0.7], { names });
  const y = axis("Share of rows", [0, ...shares.flatMap((s) => [s.training, s.new])], asShare);
  const reading = `${drifted ? "Drifted" : "No drift"}${changes.map((c) => `; ${c}`).join("")}.`;
  const bars = SIDES.map((side) => sideBars(shares, side));
  const label = `${name}, in training and scored rows`;
  return panel(name, reading, plot(label, x, y, ...bars), key(SIDES));
}

function verdict({ rows, training_rows: trainingRows, training, columns }) {
  const count = columns.filter(({ drifted }) => drifted).length;
  const origin = training ? ` of ${training.dataset} (${format.moment(training.created_at)})` : "";
  const [scored, trained] = [rows, trainingRows].map(format.count);
  const text = `${scored} rows were compared with the ${trained} training rows${origin}.`;
  return count
    ? notice("warning", `Drift in ${count} of ${columnCount(columns.length)}.`, text)
    : notice("succeeded", "No drift.", text);
}

const COLUMNS = [
  { title: "Column", kind: "lead", cell: ({ name }) => h("bdi", null, name) },
  { title: "Drifted", cell: ({ drifted }) => (drifted ? h("b", null, "Yes") : "No") },
  { title: "Stability index (PSI)", kind: "number", cell: ({ score }) => score.toFixed(3) },
  { title: "Cells far outside the range", kind: "number", cell: (c) => format.count(c.outside) },
];

export function driftView(drift) {
  const { columns, limitations } = drift;
  const changed = columns.filter(({ changes }) => changes.length).length;
  const charted = columns.slice(0, Math.min(Math.max(changed, LEAST_CHARTS), MOST_CHARTS));
  return [
    verdict(drift),
    limitations.map((text) => notice("info", "Note.", text)),
    drift.rows > 0 && h("div", { class: "panels" }, charted.map(chart)),
    h("h2", { class: "section" }, "All columns"),
    table("Drift by column", COLUMNS, columns, ({ name }) => name),
  ];
}

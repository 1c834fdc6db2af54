// Where a regression errs.
import { asShare, axis, bars, dots, guide, key, line, panel, plot, rowCount } from "./plot.js";

function fit({ scatter, calibration }) {
  const rows = scatter.predicted.map((predicted, index) => [predicted, scatter.actual[index]]);
  const means = calibration.map((bin) => [bin.predicted, bin.actual, `${rowCount(bin.rows)} rows`]);
  const [across, up] = [0, 1].map((side) => [...rows, ...means].map((point) => point[side]));
  const ends = [Math.min(...across), Math.max(...across)];
  const title = "Predicted against actual";
  return panel(
    title,
    "A perfect model lies on the dotted line.",
    plot(
      title,
      axis("Predicted", across),
      axis("Actual", [...up, ...ends]),
      dots(rows, { size: 2.5, opacity: 0.4 }),
      guide(ends.map((end) => [end, end])),
      line(means, { color: "line-1" }),
      dots(means, { color: "line-1" }),
    ),
    key([
      { name: `${rows.length} of the rows`, color: "line-0" },
      { name: "Means of all rows, by tenths", color: "line-1" },
    ]),
  );
}

function residuals({ residuals: { edges, shares } }) {
  return panel(
    "Residuals",
    "Right of zero, the model predicted too little. The end bars also hold what lies beyond.",
    plot(
      "Residuals",
      axis("Actual less predicted", edges),
      axis("Share of rows", [0, ...shares], asShare),
      bars(edges, shares),
    ),
  );
}

export const amountPanels = (report) => [fit(report), residuals(report)];

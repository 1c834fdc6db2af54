// A regression's errors.
import {
  asShare,
  axis,
  bars,
  dots,
  key,
  line,
  panel,
  plot,
  reference,
  rowCount,
} from "../parts/plot.js";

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
      reference(ends.map((end) => [end, end])),
      line(means, { color: "line-1" }),
      dots(means, { color: "line-1" }),
    ),
    key([
      { name: `A sample of ${rows.length} rows`, color: "line-0" },
      { name: "Mean of each decile of the predictions", color: "line-1" },
    ]),
  );
}

function residuals({ residuals: { edges, shares } }) {
  return panel(
    "Residuals",
    "Positive residuals are underpredictions. The outermost bars include all values beyond them.",
    plot(
      "Residuals",
      axis("Actual minus predicted", edges),
      axis("Share of rows", [0, ...shares], asShare),
      bars(edges, shares),
    ),
  );
}

export const amountPanels = (report) => [fit(report), residuals(report)];

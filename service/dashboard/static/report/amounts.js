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
import { numberAxis } from "./ranges.js";

function fit({ scatter, calibration, weighted }) {
  const rows = scatter.predicted.map((predicted, index) => [predicted, scatter.actual[index]]);
  const size = (bin) => `${rowCount(bin.rows)} ${weighted ? "weighted " : ""}rows`;
  const means = calibration.map((bin) => [bin.predicted, bin.actual, size(bin)]);
  const [across, up] = [0, 1].map((side) => [...rows, ...means].map((point) => point[side]));
  const ends = [Math.min(...across), Math.max(...across)];
  const title = "Predicted against actual";
  return panel(
    title,
    "A perfect model lies on the dotted line.",
    plot(
      title,
      numberAxis("Predicted", across),
      numberAxis("Actual", [...up, ...ends]),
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

function residuals({ residuals: { edges, shares }, weighted }) {
  return panel(
    "Residuals",
    "Positive residuals are underpredictions. The outermost bars include all values beyond them.",
    plot(
      "Residuals",
      numberAxis("Actual minus predicted", edges),
      axis(weighted ? "Weighted share of rows" : "Share of rows", [0, ...shares], asShare),
      bars(edges, shares),
    ),
  );
}

export const amountPanels = (report) => [fit(report), residuals(report)];

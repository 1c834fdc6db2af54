// The model beside its baselines, stretch by stretch of time.
import { axis, dots, key, line, panel, plot } from "../parts/plot.js";
import { numberAxis, timeAxis } from "./ranges.js";

const LINES = [
  { field: "model", name: "Model", color: "line-0" },
  { field: "seasonal", name: "Seasonal baseline", color: "line-1" },
  { field: "baseline", name: "Baseline", color: "line-7" },
];

export function timelinePanel({ column, dates, metric, stretches }) {
  const times = stretches.flatMap(({ start, end }) => [start, end]);
  const across = (dates ? timeAxis : numberAxis)(column, times);
  const points = (field) =>
    stretches
      .filter((stretch) => stretch[field] !== null)
      .map(({ start, end, [field]: score }) => [
        (start + end) / 2,
        score,
        `${across.write(start)} to ${across.write(end)}`,
      ]);
  const lines = LINES.filter(({ field }) => points(field).length > 0);
  const scores = lines.flatMap(({ field }) => points(field).map(([, score]) => score));
  const marks = lines
    .toReversed()
    .flatMap(({ field, color }) => [line, dots].map((mark) => mark(points(field), { color })));
  const name = metric === "rmse" ? "RMSE" : "Loss";
  return panel(
    `${name} along time`,
    "Lower is better. Each dot is a stretch of time, and all have about as many rows.",
    plot(`${name} along time`, across, axis(name, [0, ...scores]), ...marks),
    key(lines.map(({ name, color }) => ({ name, color }))),
  );
}

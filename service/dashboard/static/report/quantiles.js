// Whether a model's ranges hold as many labels as they should.
import * as format from "../lib/format.js";
import { table } from "../parts/layout.js";
import { panel } from "../parts/plot.js";

const percent = (share) => `${(100 * share).toFixed(1)}%`;
const number = (title, cell) => ({ title, kind: "number", cell });

function byLevel(levels) {
  const columns = [
    { title: "Quantile", cell: ({ level }) => String(level) },
    number("At or below", ({ below }) => percent(below)),
    number("Pinball loss", ({ pinball }) => format.brief(pinball)),
  ];
  return panel(
    "Quantiles",
    "The share of labels at or below each quantile should be close to its level.",
    table("Quantiles", columns, levels, ({ level }) => level),
  );
}

function byThird({ levels, thirds }) {
  const [low, high] = [levels[0].level, levels.at(-1).level];
  const columns = [
    { title: "Mean prediction", cell: (part) => format.brief(part.predicted) },
    number("Coverage", ({ coverage }) => percent(coverage)),
    number("Range width", ({ width }) => format.brief(width)),
  ];
  const title = "Range, by third of the predictions";
  return panel(
    title,
    `The range from quantile ${low} to ${high} should hold ${percent(high - low)} of the labels.`,
    table(title, columns, thirds, ({ predicted }) => predicted),
  );
}

export const quantilePanels = (scores) => [
  byLevel(scores.levels),
  scores.thirds.length > 0 && byThird(scores),
];

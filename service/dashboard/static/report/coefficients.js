// A linear model's coefficients and, where they multiply, their factors.
import { h } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { table } from "../parts/layout.js";
import { panel } from "../parts/plot.js";
import { named, shortened } from "./lists.js";

/** With enough digits to show how it differs from 1. */
function factor(value) {
  if (value === null || value === undefined) return "–";
  if (value < 1e-3 || value >= 1e3) return format.metric(value);
  const digits = value === 1 ? 3 : 1 - Math.floor(Math.log10(Math.abs(value - 1)));
  return value.toFixed(Math.min(Math.max(digits, 3), 10));
}

function reading({ loss, classes, intercept }, hasLevels) {
  const unit = "per unit of the column, or per day for a time.";
  if (loss === "squared") return `The change in the prediction ${unit}`;
  if (Array.isArray(intercept)) return `The change in each class's margin ${unit}`;
  const what = classes ? `odds of ${classes[1]}` : "prediction";
  const relativity = " A relativity compares a level with its column's base level.";
  return `A factor, exp(coefficient), multiplies the ${what} ${unit}${hasLevels ? relativity : ""}`;
}

export function coefficientsPanel(report) {
  const { coefficients: all, intercept, intercept_factor, zero_coefficients: zeros } = report;
  const byClass = Array.isArray(intercept);
  const has = (field) => all.some((term) => term[field] !== null);
  const number = (title, cell) => ({ title: String(title), kind: "number", cell });
  const coefficient = (title, place) =>
    number(title, (term) => format.metric(byClass ? term.coefficient[place] : term.coefficient));
  const columns = [
    { title: "Term", kind: "wraps term", cell: ({ name }) => named(name) },
    has("share") && number("Training share", ({ share }) => format.share(share)),
    ...(byClass ? report.classes : ["Coefficient"]).map(coefficient),
    has("factor") && number("Factor", (term) => factor(term.factor)),
    has("relativity") &&
      number("Relativity", (term) => (term.base ? "base" : factor(term.relativity))),
  ].filter(Boolean);
  const used = all.filter((term) => term.base || [term.coefficient].flat().some(Boolean));
  const first = { name: "(intercept)", coefficient: intercept, factor: intercept_factor };
  const leftOut = ` Exact zeros: ${format.count(zeros)}. Of those, only base levels are listed.`;
  return panel(
    "Coefficients",
    reading(report, has("relativity")) + (zeros ? leftOut : ""),
    shortened([first, ...used], 8, "terms", (some) => table("Terms", columns, some, () => null)),
  );
}

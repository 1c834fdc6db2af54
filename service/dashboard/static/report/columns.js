// Which of the user's columns matter, and what each does.
import { h } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { asShare, axis, dots, key, line, panel, plot } from "../parts/plot.js";
import { coefficientsPanel } from "./coefficients.js";
import { named, shortened, word } from "./lists.js";
import { numberAxis, timeAxis } from "./ranges.js";

const CYCLES = {
  hour: "by hour",
  weekday: "by weekday",
  day: "by day of the month",
  month: "by month",
};

/** A squared error is in the square of the label's units, which nobody can picture. */
function inRmse(entries, rmse) {
  const rise = (loss) => loss && Math.sqrt(Math.max(rmse ** 2 + 2 * loss, 0)) - rmse;
  return entries.map((entry) => ({
    ...entry,
    importance: rise(entry.importance),
    interval: entry.interval?.map(rise),
  }));
}

function importances({ importances: inLoss, loss, metrics }) {
  const squared = loss === "squared" && "rmse" in metrics;
  const all = squared ? inRmse(inLoss, metrics.rmse) : inLoss;
  const longest = Math.max(...all.map((entry) => entry.interval?.[1] ?? entry.importance), 0) || 1;
  const place = (value) => `${(100 * Math.max(value, 0)) / longest}%`;
  const whisker = ([low, high]) =>
    high > 0 && h("u", { style: `left: ${place(low)}; right: calc(100% - ${place(high)})` });
  const fewest = Math.min(...all.slice(0, 5).map((entry) => entry.rows ?? 0));
  const onRows = (rows) => (rows ? ` on ${format.count(rows)} rows` : "");
  const row = ({ column, importance, interval, rows }) =>
    h(
      "li",
      { title: interval && `95% interval${onRows(rows)}: ${interval.map(format.brief).join(" to ")}` },
      named(column),
      h(
        "span",
        null,
        h("i", { style: `width: ${place(importance)}` }),
        interval && whisker(interval),
      ),
      h("b", null, format.brief(Number(importance.toPrecision(3)))),
    );
  return panel(
    "Permutation importance",
    `The increase in ${squared ? "RMSE" : "loss"} when a column is shuffled. ` +
      "Correlated columns share their importance." +
      (fewest ? ` The top ones were measured on at least ${format.count(fewest)} rows.` : ""),
    shortened(all, 12, "columns", (some) => h("ol", { class: "ranks" }, some.map(row))),
  );
}

/** Words go down the side, where there is room to read them. */
function levels({ values, lines }, up) {
  const mark = (index) => (each, color) =>
    h("em", {
      style: `left: ${100 * up.at(each.means[index])}%; background: var(--line-${color})`,
      title: up.write(each.means[index]),
    });
  const row = (value, index) =>
    h(
      "li",
      null,
      named(word(value)),
      h("span", { class: "track" }, lines.map(mark(index))),
      h("b", null, lines.length === 1 && up.write(lines[0].means[index])),
    );
  return h("ol", { class: "ranks" }, values.map(row));
}

function across({ kind, values }) {
  if (kind === "number") return numberAxis(null, values);
  if (kind === "hour") return axis(null, values, { ticks: [0, 6, 12, 18] });
  if (kind === "day") return axis(null, values, { ticks: [1, 8, 15, 22, 31] });
  if (kind === "time") return timeAxis(null, values);
  const places = values.map((_, index) => index);
  const write = (index) => values[index];
  const ticks = places.filter((index) => kind === "weekday" || index % 2 === 0);
  return axis(null, places, { write, tick: write, ticks });
}

function curve(effect, title, up) {
  const values = effect.values.filter((value) => value !== null);
  const places = values.map((value, index) => (typeof value === "string" ? index : value));
  const marks = effect.lines.flatMap(({ means }, index) => {
    const points = places.map((place, at) => [place, means[at]]);
    const color = `line-${index}`;
    return [line(points, { color }), dots(points, { color, size: 2.5 })];
  });
  const gaps = effect.lines.map(({ means }) => up.write(means.at(-1))).join(", ");
  return [
    plot(title, across({ ...effect, values }), up, ...marks),
    values.length < effect.values.length && h("small", null, `When missing: ${gaps}`),
  ];
}

function effects({ effects: all, classes, positive, label }) {
  const means = all.flatMap(({ lines }) => lines.flatMap((each) => each.means));
  const up = classes ? axis(null, means, asShare) : numberAxis(null, means);
  const card = (effect) => {
    const title = [effect.column, CYCLES[effect.kind]].filter(Boolean).join(" ");
    const names = effect.lines.map((each, n) => ({ name: word(each.label), color: `line-${n}` }));
    return panel(
      title,
      null,
      effect.kind === "category" ? levels(effect, up) : curve(effect, title, up),
      effect.left_out > 0 &&
        h("small", null, `Left out: ${format.count(effect.left_out)} more that matter less.`),
      names.length > 1 && key(names),
    );
  };
  let what = ["The mean predicted ", named(label ?? "amount")];
  if (classes)
    what = ["The mean probability of ", named(word(positive ?? "the most affected classes"))];
  return [
    h(
      "h2",
      { class: "section" },
      "Partial dependence",
      h("small", null, what, " if every row had that value. All charts share one scale."),
    ),
    shortened(all, 6, "charts", (some) => h("div", { class: "panels small" }, some.map(card))),
  ];
}

/** The coefficients are the model's own, whichever class `view` takes for positive. */
export const columnSections = (view, report) =>
  report.importances.length > 0 && [
    h("h2", { class: "section" }, "Columns"),
    h("div", { class: "panels" }, importances(report)),
    report.intercept !== null && h("div", { class: "panels" }, coefficientsPanel(report)),
    report.effects.length > 0 && effects(view),
  ];

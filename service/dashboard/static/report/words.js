// The words that count for most in each column of free text.
import { h } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { panel } from "../parts/plot.js";

const direction = ({ label, weight }) =>
  label === null ? `${weight > 0 ? "Raise" : "Lower"} the prediction` : `Point to ${label}`;

function grouped(items, keyOf) {
  const keys = [...new Set(items.map(keyOf))];
  return keys.map((key) => [key, items.filter((item) => keyOf(item) === key)]);
}

function column([name, words]) {
  const longest = Math.max(...words.map(({ weight }) => Math.abs(weight)));
  const row = ({ word, weight }) =>
    h(
      "li",
      null,
      h("bdi", null, word),
      h("span", null, h("i", { style: `width: ${(100 * Math.abs(weight)) / longest}%` })),
      h("b", null, format.brief(Number(weight.toPrecision(3)))),
    );
  const card = ([title, some]) => panel(title, null, h("ol", { class: "ranks" }, some.map(row)));
  const about = h("small", null, "The largest coefficients in a linear model of this text.");
  return [
    h("h2", { class: "section" }, h("span", null, "Words in ", h("bdi", null, name)), about),
    h("div", { class: "panels small" }, grouped(words, direction).map(card)),
  ];
}

export const wordSections = ({ words = [] }) => grouped(words, (word) => word.column).map(column);

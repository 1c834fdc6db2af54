// A column's values as a small bar chart with a caption.
import { h } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { numbersAcross, timesAcross } from "../report/ranges.js";
import { axis, barePlot, bars } from "./plot.js";

const NAMED_WORDS = 3;
const LEAST_SLOTS = 10;

export function writerFor({ type, min, max }) {
  if (min === null) return type === "time" ? format.date : format.brief;
  return (type === "time" ? timesAcross : numbersAcross)([min, max]);
}

const word = (label) => (label === "" ? "[blank]" : String(label));

export function histogram(column) {
  const { edges, labels, shares } = column.histogram ?? {};
  if (!shares?.length) return "–";
  const write = writerFor(column);
  // A few whole numbers get a bar each, whose edges lie between them.
  const counted = edges?.[0] === column.min - 0.5;
  const name = (index) => {
    if (labels) return word(labels[index]);
    const [low, high] = edges.slice(index);
    return counted ? write(low + 0.5) : `${write(low)} to ${write(high)}`;
  };
  const titles = shares.map((share, index) => `${name(index)}: ${format.share(share)}`);
  const tallest = Math.max(...shares);
  // Even the smallest share stays visible.
  const heights = shares.map((share) => share && Math.max(share / tallest, 1 / 16));
  const slots = [0, ...shares.map((_, index) => index + 1)];
  const x = axis(null, labels ? [...slots, LEAST_SLOTS] : slots);
  const commonest = shares
    .map((_, index) => index)
    .sort((a, b) => shares[b] - shares[a])
    .slice(0, NAMED_WORDS);
  const caption = labels
    ? commonest.map((index) => [h("bdi", null, name(index)), `(${format.share(shares[index])})`])
    : (counted ? [column.min, column.max] : [edges[0], edges.at(-1)]).map(write);
  return h(
    "div",
    { class: labels ? "histogram words" : "histogram" },
    barePlot(titles.join(", "), x, axis(null, [0, 1]), bars(slots, heights, titles)),
    h(
      "small",
      null,
      caption.map((part) => h("span", null, part)),
    ),
  );
}

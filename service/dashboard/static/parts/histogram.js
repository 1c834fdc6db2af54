// A column's values as small bars, in plain elements: a page may hold hundreds, and users' words.
import { h } from "../lib/dom.js";
import * as format from "../lib/format.js";

const NAMED_WORDS = 3;

export const writerFor = ({ type }) => (type === "time" ? format.date : format.brief);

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
  const bar = (share, index) =>
    h(
      "span",
      { title: titles[index] },
      share > 0 && h("i", { style: `height: ${(100 * share) / tallest}%` }),
    );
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
    h("div", { role: "img", "aria-label": titles.join(", ") }, shares.map(bar)),
    h(
      "small",
      null,
      caption.map((part) => h("span", null, part)),
    ),
  );
}

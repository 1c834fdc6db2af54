// Draws every chart, in plain SVG: a page may hold hundreds, their labels are users' words, and a
// report must work as one small offline file. Positions are percentages, so a chart follows its
// box and the theme without being redrawn.
import { h } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { swatch } from "./layout.js";

export function svg(tag, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children.flat().filter(Boolean));
  return element;
}

const LONGEST_NAME = 26;

export const percent = (share) => `${(100 * share).toFixed(2)}%`;

export const extent = (values) =>
  [Math.min, Math.max].map((pick) => values.reduce((a, b) => pick(a, b), values[0] ?? 1));

function roundTicks(low, high) {
  const rough = (high - low) / 6;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, n) => (first + n) * step);
}

function logTicks(low, high) {
  const decades = Math.log10(high / low);
  if (decades < 1) return roundTicks(low, high);
  const powers = roundTicks(Math.floor(Math.log10(low)), Math.ceil(Math.log10(high)));
  const factors = decades < 2.5 ? [1, 2, 5] : [1];
  return powers.filter(Number.isInteger).flatMap((power) => factors.map((f) => f * 10 ** power));
}

/** A tick has the digits that tell it from its neighbours, and no more. */
function tickText(value) {
  const size = Math.abs(value);
  const rounded = Number(value.toPrecision(10));
  if (size >= 1e15 || (size > 0 && size < 1e-4)) return rounded.toExponential();
  const notation = size >= 1e4 ? "compact" : "standard";
  return rounded.toLocaleString("en-US", {
    notation,
    maximumSignificantDigits: 9,
    useGrouping: false,
  });
}

export const asShare = { write: format.share, tick: (value) => `${tickText(100 * value)}%` };

/**
 * An axis that spans `values`, plus a `margin` share at each end. `write` spells a value, and `tick`
 * a round one. With `names`, the values are their indices.
 */
export function axis(title, values, options = {}) {
  const { write = format.brief, log = false, margin = 0, names } = options;
  const [scaled, unscaled] = log ? [Math.log10, (power) => 10 ** power] : [Number, Number];
  let [low, high] = extent(values).map(scaled);
  const isFlat = high - low <= 1e-9 * Math.abs(high);
  const room = isFlat ? Math.abs(high) / 100 || 1 : (names ? 0.2 : margin) * (high - low);
  [low, high] = [low - room, high + room];
  const at = (value) => (scaled(value) - low) / (high - low);
  const valueAt = (share) => unscaled(low + share * (high - low));
  const has = (value) => Math.abs(at(value) - 0.5) <= 0.5 + 1e-9;
  const name = (index) => names[index].replace(new RegExp(`(.{${LONGEST_NAME}}).+`), "$1…");
  const tick = names ? name : (options.tick ?? tickText);
  const chosen = options.ticks ?? names?.map((_, index) => index);
  const ticks = chosen ?? (log ? logTicks : roundTicks)(valueAt(0), valueAt(1));
  return {
    title,
    write,
    tick,
    ticks: ticks.filter(has),
    at,
    valueAt,
    has,
    slanted: Boolean(names),
  };
}

export const line =
  (points, { color = "line-0", dashed = false } = {}) =>
  (x, y) =>
    svg(
      "svg",
      { class: "line", viewBox: "0 0 1 1", preserveAspectRatio: "none" },
      svg("polyline", {
        class: dashed ? "dashed" : "",
        style: `stroke: var(--${color})`,
        points: points.map(([across, up]) => `${x.at(across)},${1 - y.at(up)}`).join(" "),
      }),
    );

const inside = (points, x) => points.filter(([across]) => x.has(across));

/** A point may have a third entry, which is added to what the pointer shows. */
export const dots =
  (points, { color = "line-0", size = 3, opacity = 1 } = {}) =>
  (x, y) =>
    inside(points, x).map(([across, up, note]) =>
      svg(
        "circle",
        {
          cx: percent(x.at(across)),
          cy: percent(1 - y.at(up)),
          r: size,
          style: `fill: var(--${color}); opacity: ${opacity}`,
        },
        svg("title", {}, `${x.write(across)}: ${y.write(up)}${note ? ` (${note})` : ""}`),
      ),
    );

export const diamonds = (points, color) => (x, y) =>
  inside(points, x).map(([across, up]) =>
    svg(
      "svg",
      { x: percent(x.at(across)), y: percent(1 - y.at(up)) },
      svg("path", { d: "M-5 0 0-5 5 0 0 5z", style: `fill: var(--${color})` }),
    ),
  );

/** Each bar's tooltip covers the plot's whole height, so that a short bar can be pointed at. */
export const bars = (edges, heights, titles) => (x, y) =>
  heights.map((height, index) => {
    const [from, to] = edges.slice(index);
    const span = { x: percent(x.at(from)), width: percent(x.at(to) - x.at(from)) };
    return svg(
      "g",
      { class: "bar" },
      svg("title", {}, titles?.[index] ?? `${x.write(from)} to ${x.write(to)}: ${y.write(height)}`),
      svg("rect", { ...span, height: "100%" }),
      svg("rect", { ...span, y: percent(1 - y.at(height)), height: percent(y.at(height)) }),
    );
  });

export const reference = (points) => line(points, { color: "line-7", dashed: true });

/** The marks alone, with no ticks or titles. */
export const barePlot = (label, x, y, ...marks) =>
  svg("svg", { role: "img", "aria-label": label }, ...marks.map((mark) => mark(x, y)));

export function plot(label, x, y, ...marks) {
  const across = x.ticks.flatMap((value) => {
    const at = percent(x.at(value));
    return [
      svg("line", { x1: at, x2: at, y1: 0, y2: "100%" }),
      svg("text", { x: at, y: "100%", dy: 17, class: "x-tick" }, x.tick(value)),
    ];
  });
  const up = y.ticks.flatMap((value) => {
    const at = percent(1 - y.at(value));
    return [
      svg("line", { x1: 0, x2: "100%", y1: at, y2: at }),
      svg("text", { x: -8, y: at, dy: 4, "text-anchor": "end" }, y.tick(value)),
    ];
  });
  const room = Math.max(...y.ticks.map((value) => y.tick(value).length));
  return h(
    "div",
    { class: x.slanted ? "sketch slanted" : "sketch", style: `--tick-room: ${room}ch` },
    y.title && h("small", { class: "up" }, y.title),
    barePlot(label, x, y, () => [...across, ...up], ...marks),
    x.title && h("small", { class: "across" }, x.title),
  );
}

export const key = (entries) =>
  h(
    "p",
    { class: "key" },
    entries.map(({ name, ...look }) => h("span", null, swatch(look), h("bdi", null, name))),
  );

/** One card of the report: a title, a line that says how to read it, and its content. */
export const panel = (title, reading, ...content) =>
  h(
    "figure",
    { class: "card panel", "aria-label": title },
    h("figcaption", null, h("h3", null, h("bdi", null, title)), h("small", null, reading)),
    content,
  );

export const rowCount = (rows) => (Number.isInteger(rows) ? format.count : format.brief)(rows);

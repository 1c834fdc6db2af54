// Small charts in plain SVG. A report has dozens, holds users' words, and must also work as one
// light file with no server, so it does without the chart library. Places are percentages, so a
// chart follows its box and the theme with no redrawing.
import { h } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { swatch } from "../parts/layout.js";

function svg(tag, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children.flat().filter(Boolean));
  return element;
}

const percent = (share) => `${(100 * share).toFixed(2)}%`;

function roundTicks(low, high) {
  const rough = (high - low) / 6;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, n) => (first + n) * step);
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

/** An axis that spans `values`. `write` spells a value, and `tick` a round one. */
export function axis(title, values, { write = format.brief, tick = tickText, ticks } = {}) {
  let [low, high] = [Math.min(...values), Math.max(...values)];
  if (high - low <= 1e-9 * Math.abs(high)) {
    const room = Math.abs(high) / 100 || 1;
    [low, high] = [low - room, high + room];
  }
  const at = (value) => Math.min(Math.max((value - low) / (high - low), 0), 1);
  return { title, write, tick, ticks: ticks ?? roundTicks(low, high), at };
}

export const line =
  (points, { color = "line-0", dashed = false } = {}) =>
  (x, y) =>
    svg(
      "svg",
      { viewBox: "0 0 1 1", preserveAspectRatio: "none" },
      svg("polyline", {
        class: dashed ? "dashed" : "",
        style: `stroke: var(--${color})`,
        points: points.map(([across, up]) => `${x.at(across)},${1 - y.at(up)}`).join(" "),
      }),
    );

/** A point may have a third entry, which is added to what the pointer shows. */
export const dots =
  (points, { color = "line-0", size = 3, opacity = 1 } = {}) =>
  (x, y) =>
    points.map(([across, up, note]) =>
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

export const bars = (edges, heights) => (x, y) =>
  heights.map((height, index) => {
    const [from, to] = edges.slice(index);
    return svg(
      "rect",
      {
        x: percent(x.at(from)),
        y: percent(1 - y.at(height)),
        width: percent(x.at(to) - x.at(from)),
        height: percent(y.at(height)),
      },
      svg("title", {}, `${x.write(from)} to ${x.write(to)}: ${y.write(height)}`),
    );
  });

export const guide = (points) => line(points, { color: "line-7", dashed: true });

export function plot(label, x, y, ...marks) {
  const across = x.ticks.flatMap((value) => {
    const at = percent(x.at(value));
    return [
      svg("line", { x1: at, x2: at, y1: 0, y2: "100%" }),
      svg("text", { x: at, y: "100%", dy: 17, "text-anchor": "middle" }, x.tick(value)),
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
    { class: "sketch", style: `--tick-room: ${room}ch` },
    y.title && h("small", { class: "up" }, y.title),
    svg(
      "svg",
      { role: "img", "aria-label": label },
      across,
      up,
      ...marks.map((mark) => mark(x, y)),
    ),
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

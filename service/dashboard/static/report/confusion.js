// What a classifier's cards share: the confusion matrix, and axes of shares.
import { h } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { asShare, axis, reference, rowCount } from "../parts/plot.js";

export const ROOMY_CLASSES = 6;
const LONGEST_HEADING = 12;

export const name = (label) => h("bdi", { title: String(label) }, String(label));
export const shares = (title, top = 1) => axis(title, [0, top], asShare);
export const diagonal = (top) => reference([0, top].map((end) => [end, end]));

/** Says so when a table is wider than its box, since a phone shows no scroll bar. */
function scrolling(content) {
  const box = h("div", { class: "scrolls", tabindex: 0 }, content);
  const hint = h("small", { hidden: true }, "Scroll sideways for the other columns →");
  new ResizeObserver(() => (hint.hidden = box.scrollWidth <= box.clientWidth)).observe(box);
  return h("div", null, hint, box);
}

/** Long names are written once, in full, and the columns go by their numbers. */
export function matrix(labels, counts) {
  const numbered = labels.some((label) => String(label).length > LONGEST_HEADING);
  const cell = (actual) => (count, predicted) => {
    const share = count / (counts[actual].reduce((sum, each) => sum + each) || 1);
    const title = `${labels[actual]} predicted as ${labels[predicted]}: ${format.share(share)}`;
    const tone = actual === predicted ? "good" : "bad";
    const style = `--tone: var(--${tone}); --strength: ${42 * Math.sqrt(share)}%`;
    return h(
      "td",
      { style, title },
      (count > 0 || labels.length <= ROOMY_CLASSES) && rowCount(count),
    );
  };
  const heading = (label, place) =>
    h("th", { scope: "row" }, h("div", null, numbered && `${place + 1}. `, name(label)));
  const row = (label, actual) =>
    h("tr", null, heading(label, actual), counts[actual].map(cell(actual)));
  const titles = labels.map((label, place) =>
    h("th", { scope: "col", title: String(label) }, numbered ? String(place + 1) : name(label)),
  );
  return scrolling(
    h(
      "table",
      { class: `matrix ${labels.length > ROOMY_CLASSES ? "tight" : ""} ${numbered ? "long" : ""}` },
      h("thead", null, h("tr", null, h("td"), titles)),
      h("tbody", null, labels.map(row)),
    ),
  );
}

export const byWeight = ({ weighted }) => (weighted ? " Counts and shares are weighted." : "");

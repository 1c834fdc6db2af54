// What the report's lists and tables share.
import { h, render } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { button } from "../parts/layout.js";

export const word = (value) => (value === null ? "(missing)" : String(value));
export const named = (text) => h("bdi", { title: text }, text);

/** `draw(items)` for the first few, and a button that draws them all. */
export function shortened(items, few, noun, draw) {
  const element = h("div");
  const all = () => render(element, draw(items));
  const more = button(`Show all ${format.count(items.length)} ${noun}`, all, { class: "more" });
  render(element, draw(items.slice(0, few)), items.length > few && more);
  return element;
}

// The pieces that every page is made of.
import { h } from "../lib/dom.js";
import { worded } from "../lib/wording.js";

export function heading(title, { subtitle, actions } = {}) {
  return h(
    "header",
    { class: "heading" },
    h("div", null, h("h1", null, title), subtitle && h("p", { class: "subtitle" }, subtitle)),
    actions && h("div", { class: "actions" }, actions),
  );
}

export function linkButton(label, href, kind = "") {
  return h("a", { class: `button ${kind}`, href, "data-key": label }, label);
}

export function button(label, onclick, attributes) {
  return h("button", { type: "button", onclick, "data-key": label, ...attributes }, label);
}

/** `kind` is "info", "warning" or "error". */
export function notice(kind, title, text) {
  return h("p", { class: `notice ${kind}` }, h("strong", null, title), " ", text);
}

/** The error and the warnings of a job, a dataset or a scoring. */
export const remarks = ({ error, warnings }) => [
  error && notice("error", "Failed.", worded(error.message)),
  warnings.map((warning) => notice("warning", "Warning.", worded(warning))),
];

/** A `dl` of the `[title, value]` pairs that have a value. */
export const facts = (pairs) =>
  h(
    "dl",
    { class: "card settings" },
    pairs.map(([title, value]) => Boolean(value) && figure(title, value)),
  );

/** One entry of a `dl.figures`. */
export const figure = (title, value, note) =>
  h("div", null, h("dt", null, title), h("dd", null, value, note && h("small", null, note)));

export function emptyState(title, text, ...actions) {
  return h(
    "section",
    { class: "card empty" },
    h("h2", null, title),
    h("p", null, text),
    actions.length > 0 && h("div", { class: "actions" }, actions),
  );
}

export function notFound(text) {
  return emptyState("Not found", text, linkButton("See all jobs", "#/jobs"));
}

export const swatch = ({ color, dashed }) =>
  h("span", { class: dashed ? "swatch dashed" : "swatch", style: `color: var(--${color})` });

/**
 * Each column is `{title, cell(item), kind, mark}`; `kind` is a class: "lead" names the row and
 * "number" aligns right. With `onsort` its title is a button, and `sorted` says which way it runs.
 * On a narrow screen each row becomes a block that repeats the titles.
 */
export function table(label, columns, items, keyOf) {
  const title = ({ kind, mark, title, onsort, sorted }) =>
    h(
      "th",
      { scope: "col", class: kind, "aria-sort": sorted },
      mark,
      onsort ? button(title, onsort, { class: "sorts" }) : title,
    );
  const cell = (item) => (column) =>
    h("td", { class: column.kind, "data-title": column.title }, column.cell(item));
  const row = (item) => h("tr", { "data-key": keyOf(item) }, columns.map(cell(item)));
  return h(
    "div",
    { class: "card scrolls", "data-key": label },
    h(
      "table",
      { class: "list", "aria-label": label },
      h("thead", null, h("tr", null, columns.map(title))),
      h("tbody", null, items.map(row)),
    ),
  );
}

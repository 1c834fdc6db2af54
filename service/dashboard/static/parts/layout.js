// The pieces that every page is made of.
import { h } from "../lib/dom.js";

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
 * "number" aligns right. On a narrow screen each row becomes a block that repeats the titles.
 */
export function table(label, columns, items, keyOf) {
  const title = ({ kind, mark, title }) => h("th", { scope: "col", class: kind }, mark, title);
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

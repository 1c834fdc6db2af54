// The controls that filter and sort the list of jobs. They are kept in the page's address.
import { h, render } from "../lib/dom.js";

const STATUSES = ["queued", "running", "succeeded", "failed", "cancelled"];
// Each sort's names for its two orders, the one that a first click gives first.
const SORTS = {
  created: { desc: "Newest first", asc: "Oldest first" },
  test_loss: { asc: "Lowest test loss", desc: "Highest test loss" },
  seconds: { asc: "Shortest time", desc: "Longest time" },
  name: { asc: "Name, A to Z", desc: "Name, Z to A" },
  status: { asc: "Status, A to Z", desc: "Status, Z to A" },
};
const NEWEST = "created desc";

const option = (value, text = value) => h("option", { value, "data-key": value }, text);

export function jobFilters(first, changed) {
  const select = (label, ...options) => h("select", { "aria-label": label }, options);
  const controls = {
    search: h("input", {
      type: "search",
      maxlength: 200,
      placeholder: "Search",
      "aria-label": "Search jobs",
    }),
    status: select(
      "Status",
      option("", "Any status"),
      STATUSES.map((status) => option(status)),
    ),
    dataset: select("Dataset"),
  };
  const sorting = select(
    "Sort by",
    Object.entries(SORTS).map(([sort, orders]) =>
      Object.entries(orders).map(([order, text]) => option(`${sort} ${order}`, text)),
    ),
  );
  const known = new Set(first.dataset ? [first.dataset.slice(0, 100)] : []);

  function offerDatasets(names) {
    for (const name of names) known.add(name);
    const { value } = controls.dataset;
    render(
      controls.dataset,
      option("", "Any dataset"),
      [...known].sort().map((n) => option(n)),
    );
    if (controls.dataset.value !== value) controls.dataset.value = value;
  }

  function query() {
    const [sort, order] = sorting.value.split(" ");
    const values = Object.entries(controls).map(([name, { value }]) => [name, value.trim()]);
    const filters = Object.fromEntries(values.filter(([, value]) => value));
    return sorting.value === NEWEST ? filters : { ...filters, sort, order };
  }

  function apply() {
    const address = `#/jobs?${new URLSearchParams(query())}`.replace(/\?$/, "");
    history.replaceState(history.state, "", address);
    changed();
  }

  function set(values) {
    for (const [name, control] of Object.entries(controls)) {
      control.value = values[name]?.slice(0, 200) ?? "";
      if (control.selectedIndex === -1) control.value = "";
    }
  }

  /** A table's column, whose title now sorts by it if it has a `sort`. */
  function sortable(column) {
    if (!column.sort) return column;
    const [sort, order] = sorting.value.split(" ");
    const present = sort === column.sort ? order : null;
    const onsort = () => {
      sorting.value = `${column.sort} ${Object.keys(SORTS[column.sort]).find((o) => o !== present)}`;
      apply();
    };
    return { ...column, onsort, sorted: { asc: "ascending", desc: "descending" }[present] };
  }

  function clear() {
    set({});
    apply();
  }

  offerDatasets([]);
  set(first);
  const firstSort = Object.hasOwn(SORTS, first.sort) ? first.sort : "created";
  sorting.value = `${firstSort} ${first.order ?? Object.keys(SORTS[firstSort])[0]}`;
  sorting.value ||= NEWEST;
  const attributes = { class: "filters field", role: "search", hidden: true, oninput: apply };
  const element = h("div", attributes, Object.values(controls), sorting);
  return { element, query, offerDatasets, sortable, clear };
}

// All datasets, with what their imports found.
import { list } from "../lib/api.js";
import { h, render, setTitle } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { poll } from "../lib/poll.js";
import { discardDataset, nextStep, traits } from "../parts/dataset-parts.js";
import { button, emptyState, heading, linkButton, remarks, table } from "../parts/layout.js";
import { badge, timedProgress } from "../parts/status.js";

function about(dataset) {
  return [
    h("a", { href: `#/datasets/${dataset.name}/columns` }, dataset.name),
    h("small", null, traits(dataset)),
    remarks(dataset),
  ];
}

/** Of a dataset from an earlier release, only the encoded width is known. */
const width = ({ source_columns: own, columns }) => [
  format.count(own ?? columns),
  own === null && columns !== null && h("small", null, "after encoding"),
];

function actions(dataset, refresh) {
  const discard = () => discardDataset(dataset).then(refresh);
  return h(
    "div",
    { class: "actions" },
    nextStep(dataset, "quiet"),
    button("Delete", discard, { class: "quiet", "aria-label": `Delete ${dataset.name}` }),
  );
}

export function datasetsPage(_, signal) {
  setTitle("Datasets");
  const page = h("div");
  const number = (title, key) => ({ title, kind: "number", cell: (row) => format.count(row[key]) });
  const status = (dataset) => [
    badge(dataset.status),
    dataset.status === "importing" && timedProgress(dataset),
  ];
  const columns = [
    { title: "Dataset", kind: "lead", cell: about },
    { title: "Status", cell: status },
    number("Train rows", "train_rows"),
    number("Test rows", "test_rows"),
    { title: "Columns", kind: "number", cell: width },
    { title: "Actions", kind: "number buttons", cell: (dataset) => actions(dataset, refresh) },
  ];

  function show({ items }) {
    const add = linkButton("Add a dataset", "#/datasets/new", "primary");
    render(
      page,
      heading("Datasets", { actions: items.length > 0 && add }),
      items.length
        ? table("Datasets", columns, items, (dataset) => dataset.name)
        : emptyState(
            "No datasets yet",
            "Import a file once, then train on it as often as you like.",
            add,
            linkButton("Simulate one", "#/datasets/new?origin=simulate"),
          ),
    );
  }

  const refresh = poll(signal, () => list("datasets"), show);
  return page;
}

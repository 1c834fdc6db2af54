// All datasets, with what their imports found.
import { list, remove } from "../lib/api.js";
import { ask } from "../lib/dialog.js";
import { h, render, setTitle } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { poll } from "../lib/poll.js";
import { button, emptyState, heading, linkButton, notice, table } from "../parts/layout.js";
import { badge, importProgress } from "../parts/status.js";

function about({ name, simulated, sparse, classes, warnings, error }) {
  const traits = [
    simulated && "simulated",
    sparse && "sparse",
    classes?.length > 0 && `labels ${classes.join(" and ")}`,
  ];
  return [
    h("b", null, name),
    h("small", null, traits.filter(Boolean).join(" · ")),
    error && notice("error", "Failed.", error.message),
    warnings.map((warning) => notice("warning", "Warning.", warning)),
  ];
}

function actions({ name, status }, refresh) {
  const discard = () =>
    ask({
      title: "Delete this dataset?",
      body: h("p", null, "This removes ", h("b", null, name), ", but not the file it came from."),
      confirm: "Delete",
      danger: true,
      act: () => remove(`datasets/${name}`).then(refresh),
    });
  return h(
    "div",
    { class: "actions" },
    status !== "failed" && linkButton("Train", `#/jobs/new?dataset=${name}`, "quiet"),
    button("Delete", discard, { class: "quiet", "aria-label": `Delete ${name}` }),
  );
}

export function datasetsPage(_, signal) {
  setTitle("Datasets");
  const page = h("div");
  const number = (title, key) => ({ title, kind: "number", cell: (row) => format.count(row[key]) });
  const status = (dataset) => [
    badge(dataset.status),
    dataset.status === "importing" && importProgress(dataset),
  ];
  const columns = [
    { title: "Dataset", kind: "lead", cell: about },
    { title: "Status", cell: status },
    number("Train rows", "train_rows"),
    number("Test rows", "test_rows"),
    number("Columns", "columns"),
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

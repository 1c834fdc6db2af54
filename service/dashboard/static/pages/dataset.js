// One dataset: what the import made of each of its columns.
import { find, get } from "../lib/api.js";
import { h, render, setTitle } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { poll } from "../lib/poll.js";
import { columnEditor, lacksHeader } from "../parts/column-editor.js";
import { discardDataset, nextStep, noDataset, traits } from "../parts/dataset-parts.js";
import { histogram, writerFor } from "../parts/histogram.js";
import {
  button,
  emptyState,
  facts,
  figure,
  heading,
  linkButton,
  remarks,
  table,
} from "../parts/layout.js";
import { badge, timedProgress } from "../parts/status.js";

const SHOWN_AT_ONCE = 100;

const isLabel = ({ role }) => role === "label";

function values(column) {
  const { type, levels = null, mean = null, min = null, max = null } = column;
  const write = writerFor(column);
  if (levels !== null) return `${format.count(levels)} levels`;
  if (min === null) return mean === null ? "–" : `mean ${write(mean)}`;
  if (min === max) return write(min);
  const whole = (value) => h("span", { class: "unbroken" }, write(value));
  const centre = mean !== null && type !== "time" && h("small", null, `mean ${write(mean)}`);
  return [whole(min), " to ", whole(max), centre];
}

const roleOf = ({ role }) => (role === "input" ? role : badge(role));
const nameOf = ({ name }) => h("b", null, h("bdi", null, name));
/** The forms take a column with no name by its position. Reports call an input x0, x1 and so on. */
const positionOf = ({ index, name, role }) => [
  h("b", null, index),
  role === "input" && h("small", null, `${name} in reports`),
];

/** Which rows test the model, and which choose its settings. */
function splitFacts({ split, options }) {
  if (!split) return [];
  const { chosen, group, time, copies, set_aside: setAside } = split;
  const byColumns = [time && `the latest by ${time}`, group && `whole groups of ${group}`]
    .filter(Boolean)
    .join(", in ");
  const given = {
    random: copies ? "at random, with copies kept together" : "at random",
    test_rows: "the last of the file",
    test_source: options.test_source ?? "a separate file",
  };
  return [
    ["Test rows", given[chosen] ?? byColumns],
    ["Validation rows", byColumns],
    ["Set aside", setAside > 0 && `${format.count(setAside)} rows that would leak`],
  ];
}

function origin(dataset) {
  const { source, uploaded, simulated, classes } = dataset;
  const from = source
    ? [h("bdi", null, source), uploaded && " (uploaded)"]
    : uploaded && "an upload";
  const entries = [
    ["Source", simulated ? "simulated" : from],
    ...splitFacts(dataset),
    ["Positive class", classes?.length === 2 && h("bdi", null, String(classes[1]))],
  ];
  return entries.some(([, value]) => value) && facts(entries);
}

function summary(dataset, found) {
  const { name, status } = dataset;
  const label = found?.columns.find(isLabel);
  const discard = async () => {
    if (await discardDataset(dataset)) location.hash = "#/datasets";
  };
  return [
    heading([h("bdi", null, name), badge(status)], {
      subtitle: [traits(dataset), `added ${format.moment(dataset.created_at)}`]
        .filter(Boolean)
        .join(" · "),
      actions: [
        linkButton("Show jobs", `#/jobs?dataset=${name}`),
        button("Delete", discard),
        status === "ready" && linkButton("Import again", `#/datasets/new?from=${name}`),
        nextStep(dataset, "primary"),
      ],
    }),
    remarks(dataset),
    status === "importing" && emptyState("Importing", timedProgress(dataset)),
    found &&
      h(
        "dl",
        { class: "card figures" },
        figure("Training rows", format.count(dataset.train_rows)),
        figure("Test rows", format.count(dataset.test_rows)),
        figure("Columns", format.count(found.total)),
        label &&
          figure(
            "Label",
            h("bdi", null, lacksHeader([label]) ? `column ${label.index}` : label.name),
          ),
      ),
    origin(dataset),
  ];
}

function columnTable(dataset, { columns, sampled_rows: sampled }, shown, editor, actions) {
  const notes = [
    sampled < dataset.train_rows
      ? `Ranges and histograms of numbers are from a sample of ${format.count(sampled)} training rows.`
      : "Statistics are from the training rows.",
    columns.some(({ role }) => role === "weight") &&
      " Means, missing shares and the shares of categories are weighted.",
    lacksHeader(columns) && " The file has no header, so columns go by position, from 0.",
  ];
  const layout = [
    { title: "Column", kind: "lead", cell: lacksHeader(columns) ? positionOf : nameOf },
    { title: "Role", cell: editor?.role ?? roleOf },
    { title: "Type", cell: editor?.type ?? (({ type }) => type) },
    { title: "Missing", kind: "number", cell: ({ missing }) => format.share(missing) },
    { title: "Values", kind: "wraps wide", cell: values },
    { title: "Histogram", kind: "wide", cell: histogram },
  ];
  const labelFirst = [...columns.filter(isLabel), ...columns.filter((c) => !isLabel(c))];
  return [
    h("h2", { class: "section" }, "Columns", h("small", null, notes)),
    h("div", { class: "actions above" }, actions),
    table("Columns", layout, labelFirst.slice(0, shown), ({ index }) => index),
  ];
}

export function datasetPage({ name }, signal) {
  setTitle(name);
  const page = h("div");
  let [found, importedAt, shown, editor] = [null, null, SHOWN_AT_ONCE, null];

  /** A ready dataset never changes, so each page of its columns is read once. */
  async function load() {
    const dataset = await find(`datasets/${name}`);
    if (dataset?.created_at !== importedAt) [found, importedAt] = [null, dataset?.created_at];
    if (dataset?.status === "ready" && (!found || (found.next && found.columns.length < shown))) {
      const next = await get(`datasets/${name}/columns${found ? `?cursor=${found.next}` : ""}`);
      found = { ...next, columns: [...(found?.columns ?? []), ...next.columns] };
    }
    return dataset;
  }

  function showMore() {
    shown += SHOWN_AT_ONCE;
    refresh();
  }

  function editActions(dataset) {
    const edit = (next) => () => {
      editor = next && columnEditor(dataset, found.columns, () => show(dataset));
      show(dataset);
    };
    if (dataset.simulated || dataset.sparse) return null;
    if (!editor) return button("Change roles and types", edit(true));
    const query = new URLSearchParams({ from: name, options: JSON.stringify(editor.options()) });
    return [
      linkButton("Import with these changes", `#/datasets/new?${query}`, "primary"),
      button("Discard changes", edit(null)),
    ];
  }

  function show(dataset) {
    if (!dataset) return render(page, noDataset(name));
    render(
      page,
      summary(dataset, found),
      found && columnTable(dataset, found, shown, editor, editActions(dataset)),
      found?.total > shown && button("Show more columns", showMore, { class: "more" }),
    );
  }

  const refresh = poll(signal, load, show);
  return page;
}

// One dataset: what the import made of each of its columns.
import { find, get } from "../lib/api.js";
import { h, render, setTitle } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { poll } from "../lib/poll.js";
import { discardDataset, traits } from "../parts/dataset-parts.js";
import { histogram, writerFor } from "../parts/histogram.js";
import {
  button,
  emptyState,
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
  const centre = mean !== null && type !== "time" && h("small", null, `mean ${write(mean)}`);
  return [`${write(min)} to ${write(max)}`, centre];
}

const COLUMNS = [
  { title: "Column", kind: "lead", cell: ({ name }) => h("b", null, h("bdi", null, name)) },
  { title: "Role", cell: ({ role }) => (role === "input" ? role : badge(role)) },
  { title: "Type", cell: ({ type }) => type },
  { title: "Missing", kind: "number", cell: ({ missing }) => format.share(missing) },
  { title: "Values", kind: "wraps wide", cell: values },
  { title: "Histogram", kind: "wide", cell: histogram },
];

function summary(dataset, found) {
  const { name, status } = dataset;
  const label = found?.columns.find(isLabel);
  const discard = async () => {
    if (await discardDataset(name)) location.hash = "#/datasets";
  };
  return [
    heading([h("bdi", null, name), badge(status)], {
      subtitle: [traits(dataset), `added ${format.moment(dataset.created_at)}`]
        .filter(Boolean)
        .join(" · "),
      actions: [
        linkButton("Show jobs", `#/jobs?dataset=${name}`),
        button("Delete", discard),
        status !== "failed" && linkButton("Train", `#/jobs/new?dataset=${name}`, "primary"),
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
        label && figure("Label", h("bdi", null, label.name)),
      ),
  ];
}

function columnTable(dataset, { columns, sampled_rows: sampled }, shown) {
  const note =
    sampled < dataset.train_rows
      ? `Ranges and histograms of numbers are from a sample of ${format.count(sampled)} training rows.`
      : "Statistics are from the training rows.";
  const labelFirst = [...columns.filter(isLabel), ...columns.filter((c) => !isLabel(c))];
  return [
    h("h2", { class: "section" }, "Columns", h("small", null, note)),
    table("Columns", COLUMNS, labelFirst.slice(0, shown), ({ index }) => index),
  ];
}

export function datasetPage({ name }, signal) {
  setTitle(name);
  const page = h("div");
  let [found, importedAt, shown] = [null, null, SHOWN_AT_ONCE];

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

  function show(dataset) {
    if (!dataset) {
      const all = linkButton("See all datasets", "#/datasets");
      return render(page, emptyState("Not found", `There is no dataset ${name}.`, all));
    }
    render(
      page,
      summary(dataset, found),
      found && columnTable(dataset, found, shown),
      found?.total > shown && button("Show more columns", showMore, { class: "more" }),
    );
  }

  const refresh = poll(signal, load, show);
  return page;
}

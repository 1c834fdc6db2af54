// All scorings, newest first, each with its file of predictions.
import { downloadLarge, list, remove } from "../lib/api.js";
import { askToDelete, reporting } from "../lib/dialog.js";
import { h, render, setTitle } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { poll } from "../lib/poll.js";
import { isActive } from "../lib/run.js";
import { driftLink } from "../parts/drift.js";
import { button, emptyState, heading, linkButton, remarks, table } from "../parts/layout.js";
import { badge, timedProgress } from "../parts/status.js";

function about(scoring) {
  const { job, keep, warnings } = scoring;
  const source = scoring.source ?? scoring.filename ?? "an upload";
  const again = { job, keep: keep.join(", "), format: "parquet", source: scoring.source ?? "" };
  return [
    h("b", null, scoring.download_name),
    h(
      "small",
      null,
      [h("bdi", null, source), " · by job ", h("a", { href: `#/jobs/${job}` }, job)],
      keep.length > 0 && [" · keeps ", h("bdi", null, keep.join(", "))],
    ),
    remarks(scoring),
    warnings.some((warning) => warning.includes("Parquet")) &&
      linkButton("Score again as Parquet", `#/scorings/new?${new URLSearchParams(again)}`, "quiet"),
  ];
}

function actions(scoring, refresh) {
  const [path, name] = [`scorings/${scoring.id}`, scoring.download_name];
  const text = [`This ${isActive(scoring) ? "stops" : "removes"} `, h("b", null, name), "."];
  const discard = () => askToDelete("scoring", text, () => remove(path).then(refresh));
  const save = reporting("The download did not start", () => downloadLarge(`${path}/file`, name));
  return h(
    "div",
    { class: "actions" },
    driftLink(scoring),
    scoring.status === "succeeded" &&
      button("Download", save, { class: "quiet", "aria-label": `Download ${name}` }),
    button("Delete", discard, { class: "quiet", "aria-label": `Delete ${name}` }),
  );
}

export function scoringsPage(_, signal, place) {
  setTitle("Scorings");
  const page = h("div");
  const columns = [
    { title: "Predictions", kind: "lead", cell: about },
    { title: "Status", cell: (row) => [badge(row.status), isActive(row) && timedProgress(row)] },
    { title: "Rows", kind: "number", cell: (row) => format.count(row.rows) },
    { title: "Size", kind: "number", cell: (row) => format.bytes(row.file_bytes) },
    { title: "Created", kind: "number", cell: (row) => format.moment(row.created_at) },
    { title: "Actions", kind: "number buttons", cell: (row) => actions(row, refresh) },
  ];
  const showOlder = () => {
    place.pages += 1;
    refresh();
  };

  function show({ items, more }) {
    const add = linkButton("Score a file", "#/scorings/new", "primary");
    render(
      page,
      heading("Scorings", { actions: items.length > 0 && add }),
      items.length
        ? table("Scorings", columns, items, (scoring) => scoring.id)
        : emptyState("Nothing scored yet", "A model can predict for every row of a file.", add),
      more && button("Show older scorings", showOlder, { class: "more" }),
    );
  }

  const refresh = poll(signal, () => list("scorings", place.pages), show);
  return page;
}

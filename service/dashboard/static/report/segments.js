// Where the model does clearly worse, and its scores for each value of a column.
import { h } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { worded } from "../lib/wording.js";
import { notice, table } from "../parts/layout.js";
import { panel } from "../parts/plot.js";
import { named, shortened, word } from "./lists.js";

const SCORES = {
  auc: ["AUC", (value) => value?.toFixed(4) ?? "–"],
  accuracy: ["Accuracy", format.share],
  rmse: ["RMSE", format.brief],
  loss: ["Loss", format.brief],
};

const number = (title, cell) => ({ title, kind: "number", cell });
const rowsColumn = number("Rows", ({ rows }) => format.count(rows));

function whole(...content) {
  const element = panel(...content);
  element.classList.add("whole");
  return element;
}

function weak({ weak_segments: found, segment_search: search }) {
  if (!search?.tested) return null;
  const looked = `${format.count(search.tested)} segments on ${format.count(search.rows)} rows`;
  if (!found.length) return whole("Weak segments", `None stands out among ${looked}.`);
  const name = ({ column, value }) => named(`${column}: ${word(value)}`);
  const columns = [
    { title: "Segment", kind: "wraps term", cell: name },
    rowsColumn,
    number("Loss", ({ loss }) => format.brief(loss)),
    number("Expected loss", ({ expected_loss: loss }) => format.brief(loss)),
  ];
  return whole(
    "Weak segments",
    "Here the loss is clearly above the expected one, which is that of all rows with like " +
      `predictions. This allows for having tested ${looked}.`,
    table("Weak segments", columns, found, () => null),
  );
}

function byColumn([column, segments], { classes }) {
  const mean = classes ? format.share : format.brief;
  const score = ([name, [title, write]]) =>
    segments.some(({ metrics }) => name in metrics) &&
    number(title, ({ metrics, intervals }) =>
      h("span", { title: intervals[name]?.map(write).join(" to ") }, write(metrics[name])),
    );
  const hasMeans = segments.some(({ actual }) => actual !== null);
  const columns = [
    { title: "Value", kind: "wraps term", cell: ({ value }) => named(word(value)) },
    rowsColumn,
    ...Object.entries(SCORES).map(score),
    number("Baseline loss", ({ baseline }) => format.brief(baseline.loss)),
    hasMeans && number("Predicted", ({ predicted }) => mean(predicted)),
    hasMeans && number("Actual", ({ actual }) => mean(actual)),
  ].filter(Boolean);
  const means = classes ? `shares of ${classes[1]}` : "means";
  return whole(
    `Scores by ${column}`,
    "A baseline predicts its own segment's mean." +
      (hasMeans ? ` Predicted and actual are ${means}.` : ""),
    shortened(segments, 12, "segments", (some) => table("Segments", columns, some, () => null)),
  );
}

/** `fetchBy(column)` gives the report with that column's segments. An offline page has none. */
export function segmentSection(report, fetchBy) {
  const asked = h("div", { class: "contents" });
  const show = (...content) => asked.replaceChildren(...content);
  const tables = ({ segments }) =>
    [...Map.groupBy(segments, ({ column }) => column)].map((entry) => byColumn(entry, report));

  async function choose() {
    const column = picker.value;
    if (!column) return show();
    show(notice("info", "Scoring each segment…"));
    const failure = (error) => [notice("warning", "No segments.", worded(error.message))];
    const content = await fetchBy(column).then(tables, failure);
    if (picker.value === column) show(...content);
  }

  const picker = h(
    "select",
    { "aria-label": "Scores by", onchange: choose },
    h("option", { value: "" }, "a column…"),
    report.importances.map(({ column }) => h("option", { value: column }, column)),
  );
  show(...tables(report));
  const found = weak(report);
  if (!(found || fetchBy || report.segments.length)) return null;
  return [
    h("h2", { class: "section" }, "Segments"),
    fetchBy && h("p", { class: "picker field" }, "Scores by", picker),
    h("div", { class: "panels" }, asked, found),
  ];
}

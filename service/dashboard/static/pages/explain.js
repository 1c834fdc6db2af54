// One row, typed or pasted: its prediction, and what each column gives to it.
import { find, invalid, post } from "../lib/api.js";
import { h, render, setTitle } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { pollUntil } from "../lib/poll.js";
import { jobName } from "../lib/run.js";
import { form, group, suggest, textField } from "../parts/form.js";
import { emptyState, figure, heading, linkButton, notFound, remarks } from "../parts/layout.js";
import { panel } from "../parts/plot.js";

const MOST_COLUMNS = 200;
const INPUT_ROLES = ["input", "exposure", "offset"];
const MARGINS = { logistic: "log-odds", squared: "prediction" };

const signed = (value) =>
  (value > 0 ? "+" : "") + format.brief(Number(value.toPrecision(3))).replace(/^-/, "−");

function hint({ type, min, max }) {
  const write = type === "time" ? format.date : format.brief;
  return type !== "category" && min !== null && `${write(min)} to ${write(max)}`;
}

/** A number goes as one, so that the training file's decimal mark does not apply to it. */
function cellOf({ type }, text = null) {
  const isNumber = type === "number" && text !== null && Number.isFinite(Number(text));
  return isNumber ? Number(text) : text;
}

/** An error about a cell goes beside its field. Messages leave out a long name's middle. */
function besideItsCell(error, inputs) {
  const [, quoted, problem] = error.message.match(/^Row 1, column ['"](.+?)['"]: (.+)$/s) ?? [];
  const [start, end] = quoted?.split("...") ?? [];
  const found = inputs.filter(
    ({ name }) => name === quoted || (end && name.startsWith(start) && name.endsWith(end)),
  );
  return found.length === 1 ? invalid(`cell${inputs.indexOf(found[0])}`, problem) : error;
}

function explanation(job, row, { predictions, probabilities, classes, columns, warnings = [] }) {
  const [base] = columns.base;
  const ranked = Object.entries(row)
    .map(([name, cell]) => ({ name, cell, share: columns[`contribution_${name}`]?.[0] }))
    .filter(({ share }) => share !== undefined)
    .sort((a, b) => Math.abs(b.share) - Math.abs(a.share));
  const shares = ranked.map(({ share }) => share);
  const [low, high] = [Math.min(0, ...shares), Math.max(0, ...shares)];
  const percent = (length) => `${(100 * length) / (high - low || 1)}%`;
  const bar = ({ name, cell, share }) =>
    h(
      "li",
      null,
      h("bdi", null, name, h("small", null, " = ", cell ?? "(missing)")),
      h(
        "span",
        null,
        h("i", {
          class: share < 0 && "lowers",
          style: `left: ${percent(Math.min(share, 0) - low)}; width: ${percent(Math.abs(share))}`,
        }),
      ),
      h("b", null, signed(share)),
    );
  const [prediction] = predictions;
  const probability = classes ? Math.max(...probabilities[0]) : probabilities?.[0];
  const whose = classes ? prediction : job.positive;
  const margin = classes ? "raw score" : (MARGINS[job.resolved?.loss] ?? "log of the prediction");
  const total = shares.reduce((sum, share) => sum + share, base);
  return [
    remarks({ warnings }),
    h(
      "dl",
      { class: "card figures" },
      figure(
        "Prediction",
        probabilities ? String(prediction) : format.brief(prediction),
        job.resolved?.costs && "at the threshold that the job's costs chose",
      ),
      Object.entries(columns)
        .filter(([name]) => name.startsWith("quantile_"))
        .map(([name, [at]]) => figure(name.replace("quantile_", "Quantile "), format.brief(at))),
      probabilities && figure("Probability", format.share(probability), `of ${whose}`),
    ),
    panel(
      "Contributions",
      `They take the ${margin}${probabilities ? ` of ${whose}` : ""} from ${format.brief(base)}, ` +
        `a typical row's, to ${format.brief(total)}.`,
      h("ol", { class: "ranks" }, ranked.map(bar)),
    ),
  ];
}

function rowForm(job, { columns, total }) {
  const inputs = columns.filter(({ role }) => INPUT_ROLES.includes(role));
  const result = h("section", { class: "report", "aria-label": "Explanation", tabindex: -1 });
  const field = (column, place) =>
    textField(`cell${place}`, column.name, { placeholder: "missing", hint: hint(column) });

  async function submit(typed) {
    result.replaceChildren();
    const cell = (column, place) => [column.name, cellOf(column, typed[`cell${place}`])];
    const row = Object.fromEntries(inputs.map(cell));
    const request = { rows: [row], contributions: true };
    const answer = await post(`jobs/${job.id}/predict`, request).catch((error) => {
      throw besideItsCell(error, inputs);
    });
    render(result, explanation(job, row, answer));
    result.focus();
  }

  const content = group(null, inputs.map(field));
  const element = form({ content, label: "Explain", back: `#/jobs/${job.id}`, submit });
  const controls = [...element.querySelectorAll("input")];
  for (const [at, { histogram }] of inputs.entries()) {
    if (histogram?.labels) suggest(controls[at], histogram.labels);
  }
  element.onpaste = (event) => {
    const line = event.clipboardData.getData("text").replace(/\r?\n$/, "");
    const cells = line.split("\t");
    if (cells.length < 2 || ![total, inputs.length].includes(cells.length)) return;
    event.preventDefault();
    for (const [at, { index }] of inputs.entries()) {
      controls[at].value = cells[cells.length < total ? at : index];
    }
  };
  return [element, result];
}

export function explainPage({ id }, signal) {
  setTitle("Explain a row");
  const page = h("div", { class: "narrow explain" });

  async function load() {
    const job = await find(`jobs/${id}`);
    const dataset = job && (await find(`datasets/${job.spec.dataset}`));
    // A later dataset of the same name may have other columns and classes.
    const isReady =
      dataset?.status === "ready" && new Date(dataset.created_at) <= new Date(job.created_at);
    const table = isReady && (await find(`datasets/${dataset.name}/columns?limit=${MOST_COLUMNS}`));
    return { job: job && { ...job, positive: dataset?.classes?.[1] }, table };
  }

  pollUntil(signal, load, ({ job, table }, stop) => {
    if (!job?.has_model) return render(page, notFound(`There is no model of job ${id}.`));
    stop();
    const subtitle = [
      "With the model of ",
      h("bdi", null, jobName(job)),
      ". Type the cells, or paste a row from a spreadsheet.",
    ];
    const instead = emptyState(
      table ? "Too many columns to type" : "The job's dataset is gone",
      "Score a file, and ask for its reasons.",
      linkButton("Score a file", `#/scorings/new?job=${id}&reasons=3`, "primary"),
    );
    const fits = table && table.total <= MOST_COLUMNS;
    render(page, heading("Explain a row", { subtitle }), fits ? rowForm(job, table) : instead);
  });
  return page;
}

// The form that adds a dataset, empty or with another's source and options.
// It waits for the import, because most mistakes only show then.
import { invalid, list, remove } from "../lib/api.js";
import { h, render, setTitle } from "../lib/dom.js";
import { pollUntil } from "../lib/poll.js";
import { flatten } from "../lib/run.js";
import { noDataset } from "../parts/dataset-parts.js";
import {
  automaticOr,
  choiceField,
  fill,
  form,
  group,
  more,
  numberField,
  offer,
  textField,
} from "../parts/form.js";
import { heading, notice } from "../parts/layout.js";
import * as source from "../parts/source.js";
import { taskProgress } from "../parts/status.js";

const ORIGINS = { ...source.ORIGINS, simulate: "Simulate" };
const FORMATS = ["csv", "tsv", "text", "libsvm", "parquet", "xlsx", "jsonl", "npy", "npz", "zarr"];
const NAME = /^[A-Za-z0-9][A-Za-z0-9._-]{0,99}$/;

// The server keeps no upload, so the tab remembers each dataset's file for importing it again.
const uploaded = new Map();

function readingOptions() {
  const { columnField, columnsField } = source;
  return more(
    "More options",
    group(
      "Columns",
      columnsField("drop"),
      columnsField("categorical", { hint: "Numbers that are only codes, such as postcodes" }),
      columnsField("text", { hint: "Free text whose words every job learns from" }),
      textField("positive", null, {
        placeholder: "automatic",
        hint: "The label that probabilities refer to",
      }),
      columnField("weight", { hint: "Sample weights" }),
      columnField("exposure", { hint: "For counts, such as years insured" }),
      columnField("offset", { hint: "Added to the raw score, like an init_score" }),
    ),
    group(
      "Judge the model on",
      columnField("time", { hint: "Later rows than it learns from. Times or numbers" }),
      columnField("group", { hint: "Groups that it has not seen, such as customers" }),
    ),
    group(
      "Test rows (give at most one)",
      numberField("test_fraction", null, { placeholder: "0.1" }),
      numberField("test_rows", null, { placeholder: null }),
      textField("test_source", null, { hint: "A path or URL, as the server sees it" }),
    ),
    group(
      "File format",
      choiceField("format", null, automaticOr(...FORMATS)),
      source.readingFields(),
    ),
  );
}

/** Checked first, so that nobody sends gigabytes only to have the name refused. */
async function checkName(name) {
  if (!NAME.test(name)) {
    throw invalid(
      "name",
      "Use letters, digits, dots, dashes and underscores; start with a letter or digit.",
    );
  }
  const { items } = await list("datasets");
  if (items.some((other) => other.name === name && other.status !== "failed")) {
    throw invalid("name", "A dataset has this name already. Delete it, or choose another name.");
  }
}

/** `base`, or else the first of base-2, base-3 and so on that is free. */
function freeName(base, datasets) {
  const taken = new Set(datasets.filter((d) => d.status !== "failed").map((d) => d.name));
  let name = base;
  for (let copy = 2; taken.has(name); copy++) name = `${base.slice(0, 90)}-${copy}`;
  return name;
}

/** `earlier` is the dataset that is being imported again, if any. */
function datasetForm(origin, values, earlier, signal) {
  const parts = {
    ...source.sourceParts(),
    simulate: group(
      null,
      choiceField("simulate.shape", "Shaped like", { higgs: "HIGGS", susy: "SUSY" }),
      numberField("simulate.rows", "Rows", { value: 200000, placeholder: null, required: true }),
      numberField("simulate.seed", "Seed", { placeholder: "0" }),
    ),
  };
  const label = source.columnField("label", {
    placeholder: "automatic",
    hint: "What to predict: its name, or its position counted from 0",
  });
  const options = readingOptions();
  const progress = taskProgress("Importing");

  async function submit(fields) {
    const { name, test_source: testSource } = fields;
    await checkName(name);
    uploaded.set(name, element.querySelector("[type=file]").files[0]);
    const task = { kind: "datasets", id: name, fields, progress, signal };
    await source.runTask(element, task).catch((error) => {
      // The server calls a fault in any file's cells one of the source.
      if (testSource && error.message.startsWith(testSource)) error.field = "test_source";
      throw error;
    });
    if (earlier?.status === "failed" && earlier.name !== name) {
      await remove(`datasets/${earlier.name}`).catch(() => {});
    }
    location.hash = `#/datasets/${name}/columns`;
  }

  const element = form({
    content: [
      source.originChoice(ORIGINS, Object.hasOwn(ORIGINS, origin) ? origin : "upload"),
      Object.values(parts),
      group(null, textField("name", "Name", { required: true }), label),
      options,
      progress.element,
    ],
    label: "Add dataset",
    back: "#/datasets",
    submit,
  });

  let suggested = "";
  element.onchange = () => {
    const chosen = source.originOf(element);
    for (const [key, part] of Object.entries(parts)) offer(part, key === chosen);
    for (const part of [label, options]) offer(part, chosen !== "simulate");
    const name = element.elements.namedItem("name");
    const { value } = parts[chosen].querySelector("[name]");
    if (name.value !== suggested) return;
    // A name has only Latin letters, and a file's may have none.
    const fromFile = value && (source.nameFrom(value) || "dataset");
    name.value = suggested = chosen === "simulate" ? `simulated-${value}` : fromFile;
  };
  if (earlier?.uploaded && uploaded.get(earlier.name)) {
    const files = new DataTransfer();
    files.items.add(uploaded.get(earlier.name));
    element.querySelector("[type=file]").files = files.files;
  }
  fill(element, values);
  element.onchange();
  source.suggestColumns(element);
  return element;
}

function adviceFor({ name, status, source, uploaded: isUpload, simulated }) {
  return [
    status !== "failed" && `This makes a new dataset, so ${name} and its jobs stay as they are. `,
    isUpload &&
      !uploaded.get(name) &&
      `Choose ${source ?? "the file"} again: uploads are not kept.`,
    !isUpload && !simulated && !source && "Its source was not recorded: enter it again.",
    source?.includes("***") && "Credentials are not kept: enter them again in place of ***.",
  ];
}

/** `options`, in JSON, replace those that the dataset `from` was imported with. */
export function newDatasetPage({ origin, from, options }, signal) {
  const title = from ? `Import ${from} again` : "Add a dataset";
  setTitle(title);
  const body = h("div", null, !from && datasetForm(origin, {}, null, signal));

  function show({ items }, stop) {
    stop();
    const earlier = items.find(({ name }) => name === from);
    if (!earlier) return render(body, noDataset(from));
    const values = flatten({
      ...(options ? JSON.parse(options) : earlier.options),
      name: freeName(from, items),
      source: earlier.uploaded ? null : earlier.source,
    });
    const first = earlier.simulated ? "simulate" : earlier.uploaded ? "upload" : "source";
    const advice = adviceFor(earlier);
    body.replaceChildren(datasetForm(first, values, earlier, signal));
    if (advice.some(Boolean)) body.prepend(notice("info", "", advice));
  }

  if (from) pollUntil(signal, () => list("datasets"), show);
  return h("div", { class: "narrow" }, heading(title), body);
}

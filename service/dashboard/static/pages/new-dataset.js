// The form that adds a dataset. It waits for the import, because most mistakes only show then.
import { invalid, list, post, upload } from "../lib/api.js";
import { h, setTitle } from "../lib/dom.js";
import { settled } from "../lib/poll.js";
import {
  automaticOr,
  choiceField,
  form,
  group,
  more,
  numberField,
  offer,
  textField,
} from "../parts/form.js";
import { heading } from "../parts/layout.js";
import * as source from "../parts/source.js";
import { taskProgress } from "../parts/status.js";

const ORIGINS = { ...source.ORIGINS, simulate: "Simulate" };
const FORMATS = ["csv", "tsv", "text", "libsvm", "parquet", "xlsx", "jsonl", "npy", "npz", "zarr"];
const NAME = /^[A-Za-z0-9][A-Za-z0-9._-]{0,99}$/;

function readingOptions() {
  const { columnField, columnsField } = source;
  return more(
    "More options",
    group(
      "Columns",
      columnsField("drop", "Columns to leave out"),
      columnsField("categorical", "Categorical columns", {
        hint: "Numbers that are only codes, such as postcodes",
      }),
      textField("positive", "Positive class", {
        placeholder: "automatic",
        hint: "The label that probabilities refer to",
      }),
      columnField("weight", "Weight column", { hint: "Sample weights" }),
      columnField("exposure", "Exposure column", { hint: "For counts, such as years insured" }),
      columnField("offset", "Offset column", {
        hint: "Added to the raw score, like an init_score",
      }),
    ),
    group(
      "Test rows (give at most one)",
      numberField("test_fraction", "Fraction of the rows", { placeholder: "0.1" }),
      numberField("test_rows", "Last rows of the file", { placeholder: null }),
      textField("test_source", "Separate file", { hint: "A path or URL, as the server sees it" }),
    ),
    group(
      "File format",
      choiceField("format", "Format", automaticOr(...FORMATS)),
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

export function newDatasetPage({ origin }, signal) {
  setTitle("Add a dataset");
  const parts = {
    ...source.sourceParts(),
    simulate: group(
      null,
      choiceField("simulate.shape", "Shaped like", { higgs: "HIGGS", susy: "SUSY" }),
      numberField("simulate.rows", "Rows", { value: 200000, placeholder: null, required: true }),
      numberField("simulate.seed", "Seed", { placeholder: "0" }),
    ),
  };
  const label = source.columnField("label", "Label column", {
    placeholder: "automatic",
    hint: "What to predict: its name, or its position counted from 0",
  });
  const options = readingOptions();
  const progress = taskProgress("Importing");

  async function submit({ name, ...fields }) {
    const [file, path] = [source.fileOf(element), `datasets/${name}`];
    await checkName(name);
    try {
      if (file) await upload(path, fields, file, progress.uploading);
      else await post("datasets", { name, ...fields });
      await settled(path, signal, progress.working);
      location.hash = `#/datasets/${name}/columns`;
    } finally {
      progress.clear();
    }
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
    name.value = suggested = chosen === "simulate" ? `simulated-${value}` : source.nameFrom(value);
  };
  element.onchange();
  source.suggestColumns(element);
  return h("div", { class: "narrow" }, heading("Add a dataset"), element);
}

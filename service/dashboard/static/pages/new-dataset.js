// The form that adds a dataset. It waits for the import, because most mistakes only show then.
import { find, invalid, list, post, upload } from "../lib/api.js";
import { h, render, setTitle } from "../lib/dom.js";
import { poll } from "../lib/poll.js";
import { choiceField, form, group, numberField, offer, textField } from "../parts/form.js";
import { heading } from "../parts/layout.js";
import { importProgress, progressBar } from "../parts/status.js";

const ORIGINS = { upload: "Upload", source: "Path or URL", simulate: "Simulate" };
const FORMATS = ["csv", "tsv", "text", "libsvm", "parquet", "npy", "npz", "zarr"];
const NAME = /^[A-Za-z0-9][A-Za-z0-9._-]{0,99}$/;

function nameFrom(path) {
  const stem = path.split(/[\\/]/).findLast(Boolean)?.split(/[.?]/)[0] ?? "";
  return stem
    .replace(/[^\w-]+/g, "-")
    .replace(/^[_-]+|-+$/g, "")
    .slice(0, 100);
}

const column = (text) => (/^\d+$/.test(text) ? Number(text) : text);

function readingOptions() {
  const formats = { "": "automatic", ...Object.fromEntries(FORMATS.map((name) => [name, name])) };
  return h(
    "details",
    null,
    h("summary", null, "More options"),
    group(
      "Columns",
      choiceField("format", "Format", formats),
      textField("weight", "Weight column", { placeholder: "none" }),
      textField("drop", "Columns to leave out", { hint: "Separated by commas" }),
    ),
    group(
      "Test rows (give at most one)",
      numberField("test_fraction", "Fraction of the rows", { placeholder: "0.1" }),
      numberField("test_rows", "Last rows of the file", { placeholder: null }),
      textField("test_source", "Separate file", { hint: "A path or URL, as the server sees it" }),
    ),
  );
}

function withColumns({ label, weight, drop, ...rest }) {
  const dropped = drop?.split(",").map((text) => text.trim());
  return {
    ...rest,
    label: label && column(label),
    weight: weight && column(weight),
    drop: dropped?.filter(Boolean).map(column),
  };
}

function uploadAddress({ name, ...options }) {
  const pairs = Object.entries(options).flatMap(([key, value]) =>
    [value ?? []].flat().map((item) => [key, item]),
  );
  return `datasets/${name}?${new URLSearchParams(pairs)}`;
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

function imported(name, signal, onProgress) {
  const finished = new AbortController();
  const load = () => find(`datasets/${name}`);
  return new Promise((resolve, reject) => {
    poll(AbortSignal.any([signal, finished.signal]), load, (dataset) => {
      if (dataset?.status === "importing") return onProgress(dataset);
      finished.abort();
      if (dataset?.error) reject(invalid(dataset.error.field, dataset.error.message));
      else resolve();
    });
  });
}

export function newDatasetPage({ origin }, signal) {
  setTitle("Add a dataset");
  if (!Object.hasOwn(ORIGINS, origin)) origin = "upload";
  const parts = {
    upload: group(
      null,
      textField("source", "File", {
        id: "file",
        type: "file",
        required: true,
        hint: "CSV, TSV, LIBSVM, Parquet or NumPy, compressed or not",
      }),
    ),
    source: group(
      null,
      textField("source", "Path or URL on the server", {
        required: true,
        hint: "A file, folder, glob or URL under one of the server's data roots",
      }),
    ),
    simulate: group(
      null,
      choiceField("simulate.shape", "Shaped like", { higgs: "HIGGS", susy: "SUSY" }),
      numberField("simulate.rows", "Rows", { value: 200000, placeholder: null, required: true }),
      numberField("simulate.seed", "Seed", { placeholder: "0" }),
    ),
  };
  const label = textField("label", "Label column", {
    placeholder: "automatic",
    hint: "Its name, or its position counted from 0",
  });
  const options = readingOptions();
  const status = h("div", { class: "working" });
  const report = (title, ...detail) => render(status, h("b", null, title), detail);

  async function submit(fields) {
    const spec = withColumns(fields);
    const file = origin === "upload" && parts.upload.querySelector("input").files[0];
    await checkName(spec.name);
    try {
      const onProgress = (share) => report("Uploading", progressBar(share));
      await (file ? upload(uploadAddress(spec), file, onProgress) : post("datasets", spec));
      const note = () => h("small", null, "It goes on if you leave this page.");
      await imported(spec.name, signal, (now) => report("Importing", importProgress(now), note()));
      location.hash = "#/datasets";
    } finally {
      render(status);
    }
  }

  const choice = ([value, text]) => {
    const onchange = () => (origin = value);
    const attributes = { type: "radio", name: "origin", checked: value === origin, onchange };
    return h("label", null, h("input", attributes), text);
  };
  const origins = {
    class: "segments",
    role: "radiogroup",
    "aria-label": "Where the rows come from",
  };
  const element = form({
    content: [
      h("div", origins, Object.entries(ORIGINS).map(choice)),
      Object.values(parts),
      group(null, textField("name", "Name", { required: true }), label),
      options,
      status,
    ],
    label: "Add dataset",
    back: "#/datasets",
    submit,
  });

  let suggested = "";
  element.onchange = () => {
    for (const [key, part] of Object.entries(parts)) offer(part, key === origin);
    for (const part of [label, options]) offer(part, origin !== "simulate");
    const name = element.elements.namedItem("name");
    const { value } = parts[origin].querySelector("[name]");
    if (name.value !== suggested) return;
    name.value = suggested = origin === "simulate" ? `simulated-${value}` : nameFrom(value);
  };
  element.onchange();
  return h("div", { class: "narrow" }, heading("Add a dataset"), element);
}

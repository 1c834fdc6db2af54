// What a newcomer sees in place of an empty list of jobs.
import { list, post } from "../lib/api.js";
import { reporting } from "../lib/dialog.js";
import { h } from "../lib/dom.js";
import { button, linkButton } from "./layout.js";

const DATASET = { name: "simulated-example", simulate: { shape: "higgs", rows: 200_000 } };
const SHARED = { dataset: DATASET.name, features: { kind: "fourier", count: 500 }, epochs: 3 };
const JOBS = [
  { ...SHARED, name: "Preconditioned" },
  { ...SHARED, name: "Plain SGD", optimizer: { kind: "sgd" }, preconditioner: { kind: "none" } },
];

const runExample = reporting("The example did not start", async () => {
  const { items } = await list("datasets");
  const exists = items.some(({ name, status }) => name === DATASET.name && status !== "failed");
  if (!exists) await post("datasets", DATASET);
  const ids = [];
  for (const job of JOBS) ids.push((await post("jobs", job)).id);
  location.hash = `#/compare/${ids.join(",")}`;
});

export function welcome(hasDatasets) {
  const way = (title, text, action) =>
    h("section", { class: "card" }, h("h2", null, title), h("p", null, text), action);
  return h(
    "div",
    { class: "welcome" },
    h("h1", null, "Train your first model"),
    h(
      "p",
      { class: "subtitle" },
      "PROMISE fits logistic and ridge regression on data, and on random features, too large " +
        "for memory. Add a dataset, start a job and watch it learn.",
    ),
    h(
      "div",
      { class: "ways" },
      way(
        "See it work",
        "Simulate 200,000 particle collisions, then train on them twice: with a preconditioner " +
          "and with plain SGD.",
        button("Try simulated data", runExample, { class: "primary" }),
      ),
      way(
        "Use your own data",
        hasDatasets
          ? "You have added a dataset. A job needs nothing else: every setting has a default."
          : "Upload a CSV, LIBSVM, Parquet or NumPy file, or point to one that the server can read.",
        hasDatasets
          ? linkButton("New job", "#/jobs/new")
          : linkButton("Add a dataset", "#/datasets/new"),
      ),
    ),
  );
}

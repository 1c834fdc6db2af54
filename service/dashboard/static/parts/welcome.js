// What a newcomer sees in place of an empty list of jobs.
import { list, post } from "../lib/api.js";
import { reporting } from "../lib/dialog.js";
import { h } from "../lib/dom.js";
import { button, linkButton } from "./layout.js";

const DATASET = { name: "simulated-example", simulate: { shape: "higgs", rows: 50_000 } };
const JOBS = [
  { name: "Linear", features: "linear" },
  { name: "Random features", features: { kind: "fourier", count: 500 } },
  { name: "Learned features", features: { kind: "learned", count: 500 } },
].map((job) => ({ ...job, dataset: DATASET.name, epochs: 3 }));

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
      "PROMISE learns to predict classes, counts and amounts from tables, even those too large " +
        "for memory. Add a dataset, train on it, then score your own files.",
    ),
    h(
      "div",
      { class: "ways" },
      way(
        "Run an example",
        "Simulate 50,000 particle collisions, then compare three models of them: linear, with " +
          "random features and with learned ones.",
        button("Try simulated data", runExample, { class: "primary" }),
      ),
      way(
        "Use your own data",
        hasDatasets
          ? "You have added a dataset. A job needs nothing else: every setting has a default."
          : "Upload a CSV, Excel, Parquet or other table, or point to one that the server can read.",
        hasDatasets
          ? linkButton("New job", "#/jobs/new")
          : linkButton("Add a dataset", "#/datasets/new"),
      ),
    ),
  );
}

// The form that starts a job: empty, for a given dataset, or cloned from another job.
import { find, list, post } from "../lib/api.js";
import { h, render, setTitle } from "../lib/dom.js";
import { poll } from "../lib/poll.js";
import { flatten } from "../lib/run.js";
import {
  choiceField,
  form,
  group,
  numberField,
  offer,
  textField,
  yesNoField,
} from "../parts/form.js";
import { emptyState, heading, linkButton, notFound } from "../parts/layout.js";

const LOSSES = { logistic: "logistic (two classes)", squared: "squared (regression)" };
const FEATURES = { linear: "linear (the columns)", fourier: "random Fourier", relu: "random ReLU" };

const named = (names) => Object.fromEntries(names.map((name) => [name, name]));
const automaticOr = (...names) => ({ "": "automatic", ...named(names) });

function advancedSettings() {
  return h(
    "details",
    null,
    h("summary", null, "Advanced settings"),
    group(
      "Objective",
      numberField("l2", "L2 penalty"),
      choiceField("scaling", "Scaling", automaticOr("standard", "unit_rows", "none")),
      yesNoField("intercept", "Intercept"),
    ),
    group(
      "Optimizer",
      choiceField("optimizer.kind", "Optimizer", automaticOr("sgd", "saga", "svrg", "katyusha")),
      numberField("optimizer.batch_size", "Batch size"),
      numberField("optimizer.learning_rate", "Learning rate"),
      yesNoField("optimizer.average", "Tail averaging"),
    ),
    group(
      "Preconditioner",
      choiceField(
        "preconditioner.kind",
        "Preconditioner",
        automaticOr("nyssn", "ssn", "sassn_c", "sassn_r", "diagssn", "none"),
      ),
      numberField("preconditioner.rank", "Rank"),
      numberField("preconditioner.rho", "Rho"),
      numberField("preconditioner.hessian_batch_size", "Hessian batch size"),
      numberField("preconditioner.update_every", "Steps between refreshes"),
    ),
    group(
      "Run",
      choiceField("preset", "Preset", { "": "auto", paper: "paper" }),
      numberField("tolerance", "Tolerance"),
      numberField("max_seconds", "Time limit in seconds", { placeholder: "none" }),
      numberField("seed", "Seed", { placeholder: "0" }),
    ),
  );
}

function fill(element, values) {
  for (const [name, value] of Object.entries(values)) {
    const control = element.elements.namedItem(name);
    // Such as a dataset that has since been deleted: the user then has to choose.
    if (control) control.value = value;
    if (control?.selectedIndex === -1) control.value = "";
    if (control?.value) control.closest("details")?.setAttribute("open", "");
  }
}

function jobForm(datasets, values, signal) {
  const names = datasets.map(({ name }) => name);
  const count = numberField("features.count", "Number of features");
  const bandwidth = numberField("features.bandwidth", "Bandwidth");
  const element = form({
    content: [
      group(
        null,
        choiceField("dataset", "Dataset", named(names), { required: true }),
        textField("name", "Name", { placeholder: "optional" }),
        choiceField("loss", "Loss", { "": "automatic", ...LOSSES }),
        numberField("epochs", "Epochs", { placeholder: "until converged" }),
        choiceField("features.kind", "Features", FEATURES),
        count,
        bandwidth,
      ),
      advancedSettings(),
    ],
    label: "Start job",
    back: "#/jobs",
    submit: async (spec) => {
      const job = await post("jobs", spec);
      if (!signal.aborted) location.hash = `#/jobs/${job.id}`;
    },
  });
  element.onchange = () => {
    const kind = element.elements.namedItem("features.kind").value;
    offer(count, kind !== "linear");
    offer(bandwidth, kind === "fourier");
  };
  fill(element, { dataset: names[0], ...values });
  element.onchange();
  return element;
}

export function newJobPage({ clone, dataset }, signal) {
  setTitle("New job");
  const body = h("div");

  async function load() {
    const original = clone && (await find(`jobs/${encodeURIComponent(clone)}`));
    const { items } = await list("datasets");
    return { original, datasets: items.filter(({ status }) => status !== "failed") };
  }

  const loading = new AbortController();
  poll(AbortSignal.any([signal, loading.signal]), load, ({ original, datasets }) => {
    if (clone && !original) return render(body, notFound(`There is no job ${clone}.`));
    if (!datasets.length) {
      const add = linkButton("Add a dataset", "#/datasets/new", "primary");
      return render(body, emptyState("No datasets yet", "A job needs a dataset to train on.", add));
    }
    loading.abort();
    const values = original ? flatten(original.spec) : dataset && { dataset };
    if (values?.name) values.name = `${[...values.name].slice(0, 190).join("")} (copy)`;
    body.replaceChildren(jobForm(datasets, values, signal));
  });
  const subtitle =
    "Only the dataset is required. Whatever you leave empty is chosen from the data.";
  return h("div", { class: "narrow" }, heading("New job", { subtitle }), body);
}

// The form that starts a job: empty, for a given dataset, or cloned from another job.
import { find, list, post, randomId } from "../lib/api.js";
import { h, render, setTitle } from "../lib/dom.js";
import { pollUntil } from "../lib/poll.js";
import { askedOf, isOfFinalFit } from "../lib/run.js";
import {
  automaticOr,
  choiceField,
  fill,
  form,
  group,
  more,
  named,
  numberField,
  offer,
  suggest,
  textField,
  yesNoField,
} from "../parts/form.js";
import { emptyState, heading, linkButton, notFound } from "../parts/layout.js";

const LOSSES = {
  "": "automatic",
  logistic: "logistic (classes)",
  squared: "squared (numbers)",
  poisson: "poisson (counts)",
  gamma: "gamma (amounts above zero)",
  tweedie: "tweedie (amounts with zeros)",
};
const FEATURES = {
  learned: "learned (trees + Fourier, usually most accurate)",
  trees: "trees (boosted, quicker than learned)",
  linear: "linear (the columns as they are)",
  fourier: "random Fourier",
  relu: "random ReLU",
};
const MOST_SUGGESTED_CLASSES = 10;

/** A dataset that is still being imported may turn out to have any labels. */
function mayClassify({ loss, dataset: { status, classes } }, most = Infinity) {
  if (classes?.length > most) return false;
  return loss === "logistic" || (loss === "" && (Boolean(classes) || status !== "ready"));
}

// The fields that only some kinds of features, loss or labels take.
const APPLIES = {
  "features.count": ({ features }) => features !== "linear",
  "features.regions": ({ features }) => features === "learned",
  "features.bandwidth": ({ features }) => features === "fourier",
  l1: ({ features }) => features === "linear",
  power: ({ loss }) => loss === "tweedie",
  quantiles: ({ loss, dataset }) => loss !== "logistic" && typeof dataset.classes?.[0] !== "string",
  monotone: ({ features }) => features !== "fourier" && features !== "relu",
  class_weight: mayClassify,
  "costs.false_negative": (kinds) => mayClassify(kinds, 2),
  "costs.false_positive": (kinds) => mayClassify(kinds, 2),
  scaling: ({ features }) => features !== "learned",
};

function advancedSettings() {
  return more(
    "Advanced settings",
    group(
      "Objective",
      textField("l2", "L2 penalty", {
        placeholder: "default",
        "data-type": "penalties",
        hint: "A number; or a list or auto, to tune on a validation set",
      }),
      textField("l1", "L1 penalty", {
        placeholder: "none",
        "data-type": "penalties",
        hint: "Sets coefficients to zero. A number, a list or auto",
      }),
      textField("class_weight", "Class weights", {
        placeholder: "equal",
        "data-type": "factors",
        hint: "balanced, or factors such as no: 1, yes: 5",
      }),
      numberField("costs.false_negative", "Cost of a false negative", {
        placeholder: "none",
        hint: "For two classes: validation rows then choose the model's threshold",
      }),
      numberField("costs.false_positive", "Cost of a false positive", { placeholder: "1" }),
      textField("monotone", "Monotone columns", {
        placeholder: "none",
        "data-type": "signs",
        hint: "Predictions may only rise or fall with these, such as age: +, price: -",
      }),
      choiceField("scaling", "Scaling", automaticOr("standard", "unit_rows", "none")),
      yesNoField("intercept", "Intercept"),
    ),
    group(
      "Optimizer",
      choiceField(
        "optimizer.kind",
        "Optimizer",
        automaticOr("sgd", "saga", "svrg", "katyusha", "newton"),
      ),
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
      numberField("preconditioner.update_every", "Steps between rebuilds"),
    ),
    group(
      "Run",
      choiceField("preset", "Preset", { "": "auto", paper: "paper" }),
      numberField("tolerance", "Tolerance"),
      numberField("max_seconds", "Time limit in seconds", { placeholder: "none" }),
      numberField("seed", "Seed", { placeholder: "0" }),
      numberField("priority", "Priority", { placeholder: "0", hint: "Higher starts sooner" }),
    ),
  );
}

function jobForm(datasets, values, signal) {
  const names = datasets.map(({ name }) => name);
  // If a reply is lost, the same request goes again with the same key and makes no second job.
  const keys = new Map();
  const element = form({
    content: [
      group(
        null,
        choiceField("dataset", "Dataset", named(names), { required: true }),
        textField("name", "Name", { placeholder: "optional" }),
        choiceField("features.kind", "Features", FEATURES),
        numberField("features.count", "Number of features"),
        numberField("features.regions", "Regions", {
          hint: "Partitions of the rows, each with its own Fourier features; 1 for none",
        }),
        numberField("features.bandwidth", "Bandwidth"),
        choiceField("loss", "Loss", LOSSES),
        numberField("power", "Tweedie power", { placeholder: "1.5", hint: "From 1 to 2" }),
        textField("quantiles", "Quantiles", {
          placeholder: "none",
          "data-type": "numbers",
          hint: "For a range around each predicted amount, such as 0.1, 0.5, 0.9",
        }),
        numberField("epochs", "Epochs", { placeholder: "until converged" }),
      ),
      advancedSettings(),
    ],
    label: "Start job",
    back: "#/jobs",
    submit: async (spec) => {
      const text = JSON.stringify(spec);
      if (!keys.has(text)) keys.set(text, randomId());
      const job = await post("jobs", spec, keys.get(text));
      if (!signal.aborted) location.hash = `#/jobs/${job.id}`;
    },
  });
  const control = (name) => element.elements.namedItem(name);
  element.onchange = () => {
    const dataset = datasets.find(({ name }) => name === control("dataset").value) ?? {};
    const [features, loss] = [control("features.kind").value, control("loss").value];
    for (const { name, parentElement } of element.querySelectorAll(".field [name]")) {
      const isIdle = features === "trees" && isOfFinalFit(name);
      offer(parentElement, !isIdle && (APPLIES[name]?.({ dataset, features, loss }) ?? true));
    }
    for (const fields of element.querySelectorAll("fieldset")) {
      fields.hidden = !fields.querySelector(".field:not([hidden])");
    }
    const { classes } = dataset;
    const few = classes?.length <= MOST_SUGGESTED_CLASSES;
    const equal = few ? [classes.map((label) => `${label}: 1`).join(", ")] : [];
    suggest(control("class_weight"), ["balanced", ...equal]);
  };
  for (const penalty of ["l1", "l2"]) suggest(control(penalty), ["auto"]);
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

  pollUntil(signal, load, ({ original, datasets }, stop) => {
    if (clone && !original) return render(body, notFound(`There is no job ${clone}.`));
    if (!datasets.length) {
      const add = linkButton("Add a dataset", "#/datasets/new", "primary");
      return render(body, emptyState("No datasets yet", "A job needs a dataset to train on.", add));
    }
    stop();
    const values = original
      ? { "features.kind": "linear", ...askedOf(original) }
      : dataset && { dataset };
    if (values?.name) values.name = `${[...values.name].slice(0, 190).join("")} (copy)`;
    body.replaceChildren(jobForm(datasets, values, signal));
  });
  const subtitle =
    "Only the dataset is required. Whatever you leave empty is chosen from the data.";
  return h("div", { class: "narrow" }, heading("New job", { subtitle }), body);
}

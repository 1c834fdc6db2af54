// The form that scores a file. It waits for the end, because most mistakes only show then.
import { find, list, randomId } from "../lib/api.js";
import { h, render, setTitle } from "../lib/dom.js";
import { pollUntil } from "../lib/poll.js";
import { jobName } from "../lib/run.js";
import { choiceField, fill, form, group, more, numberField, offer } from "../parts/form.js";
import { emptyState, heading, linkButton } from "../parts/layout.js";
import * as source from "../parts/source.js";
import { taskProgress } from "../parts/status.js";

const FORMATS = { csv: "CSV", parquet: "Parquet" };
const CONTRIBUTIONS = { "": "none", true: "one for each column" };
const JOB_PAGES = 4;

/** A later dataset of the same name may have other classes. */
async function classesOf(job) {
  if (job?.resolved?.loss !== "logistic") return null;
  const { items } = await list("datasets").catch(() => ({ items: [] }));
  const { classes, created_at: made } = items.find(({ name }) => name === job.spec.dataset) ?? {};
  return classes && new Date(made) <= new Date(job.created_at) ? classes : null;
}

function whoseProbability(classes) {
  if (!classes) return "";
  const whose = classes.length === 2 ? `the positive class, ${classes[1]}` : "the predicted class";
  return `The probability column is that of ${whose}`;
}

function scoringForm(jobs, values, signal) {
  const parts = source.sourceParts();
  const progress = taskProgress("Scoring");
  const models = jobs.map((job) => [job.id, `${jobName(job)} (${job.spec.dataset})`]);

  async function submit(fields) {
    await source.runTask(element, { kind: "scorings", id: randomId(), fields, progress, signal });
    location.hash = "#/scorings";
  }

  const element = form({
    content: [
      group(null, choiceField("job", "Model", new Map(models), { required: true })),
      source.originChoice(source.ORIGINS, values.source ? "source" : "upload"),
      Object.values(parts),
      group(
        null,
        source.columnsField("keep", {
          hint: "Such as an id, to copy beside the predictions. Separated by commas",
        }),
        choiceField("format", "Save as", FORMATS),
        numberField("threshold", "Threshold", {
          placeholder: "the model's",
          hint: "Of two classes, the positive one is predicted above this probability",
        }),
        numberField("reasons", "Reasons", {
          placeholder: "none",
          hint: "Names this many columns for each row: those that move its score most",
        }),
        choiceField("contributions", "Contributions", CONTRIBUTIONS, { "data-type": "boolean" }),
      ),
      more(
        "More options",
        group(
          "File format",
          source.readingFields(),
          source.columnsField("drop", {
            hint: "For a file with no header: positions from 0, separated by commas",
          }),
        ),
      ),
      progress.element,
    ],
    label: "Score",
    back: "#/scorings",
    submit,
  });
  let shown = null;
  element.onchange = () => {
    for (const [key, part] of Object.entries(parts)) offer(part, key === source.originOf(element));
    const { job, threshold } = element.elements;
    const chosen = jobs.find(({ id }) => id === job.value);
    // Fields that come and go on every change would move the button from under a click.
    if (chosen === shown) return;
    shown = chosen;
    const { loss } = chosen?.resolved ?? {};
    classesOf(chosen).then((classes) => {
      if (chosen?.id !== job.value) return;
      job.parentElement.querySelector("[id$=hint]").textContent = whoseProbability(classes);
      if (classes?.length > 2) offer(threshold.parentElement, false);
    });
    offer(threshold.parentElement, loss === "logistic");
  };
  fill(element, values);
  element.onchange();
  source.suggestColumns(element);
  return element;
}

export function newScoringPage({ job: id, ...values }, signal) {
  setTitle("Score a file");
  const body = h("div");

  async function load() {
    const wanted = id && (await find(`jobs/${encodeURIComponent(id)}`));
    const { items } = await list("jobs", JOB_PAGES);
    return wanted ? [wanted, ...items] : items;
  }

  pollUntil(signal, load, (jobs, stop) => {
    const usable = jobs.filter((job) => job.has_model);
    if (id && usable[0]?.id !== id) {
      const others = linkButton("Choose another model", "#/scorings/new");
      return render(body, emptyState("No such model", `There is no model of job ${id}.`, others));
    }
    if (!usable.length) {
      const train = linkButton("New job", "#/jobs/new", "primary");
      return render(body, emptyState("No models yet", "Train one, then come back.", train));
    }
    stop();
    body.replaceChildren(scoringForm(usable, values, signal));
  });
  const subtitle =
    "Get a prediction for each row. The file needs the model's columns, but no label.";
  return h("div", { class: "narrow" }, heading("Score a file", { subtitle }), body);
}

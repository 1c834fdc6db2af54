// The form that scores a file. It waits for the end, because most mistakes only show then.
import { find, list, post, remove, upload } from "../lib/api.js";
import { h, render, setTitle } from "../lib/dom.js";
import { poll, settled } from "../lib/poll.js";
import { jobName } from "../lib/run.js";
import { choiceField, form, group, more, offer } from "../parts/form.js";
import { emptyState, heading, linkButton } from "../parts/layout.js";
import * as source from "../parts/source.js";
import { taskProgress } from "../parts/status.js";

const FORMATS = { csv: "CSV", parquet: "Parquet" };
const JOB_PAGES = 4;

/** An upload's id is also its download's name, so it starts with the file's. */
function idFor(file) {
  const [random] = crypto.getRandomValues(new Uint32Array(1));
  return [source.nameFrom(file.name), "scored", random.toString(36)].filter(Boolean).join("-");
}

function scoringForm(jobs, signal) {
  const parts = source.sourceParts();
  const progress = taskProgress("Scoring");
  const models = jobs.map((job) => [job.id, `${jobName(job)} (${job.spec.dataset})`]);

  async function submit(fields) {
    const file = source.fileOf(element);
    try {
      const { id } = await (file
        ? upload(`scorings/${idFor(file)}`, fields, file, progress.uploading)
        : post("scorings", fields));
      await settled(`scorings/${id}`, signal, progress.working).catch(async (error) => {
        // The form shows the failure, so the list need not keep it.
        await remove(`scorings/${id}`).catch(() => {});
        throw error;
      });
      location.hash = "#/scorings";
    } finally {
      progress.clear();
    }
  }

  const element = form({
    content: [
      group(null, choiceField("job", "Model", new Map(models), { required: true })),
      source.originChoice(source.ORIGINS, "upload"),
      Object.values(parts),
      group(
        null,
        source.columnsField("keep", "Columns to keep", {
          hint: "Such as an id, to copy beside the predictions. Separated by commas",
        }),
        choiceField("format", "Save as", FORMATS),
      ),
      more(
        "More options",
        group(
          "File format",
          source.readingFields(),
          source.columnsField("drop", "Columns that are not inputs", {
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
  element.onchange = () => {
    for (const [key, part] of Object.entries(parts)) offer(part, key === source.originOf(element));
  };
  element.onchange();
  source.suggestColumns(element);
  return element;
}

export function newScoringPage({ job: id }, signal) {
  setTitle("Score a file");
  const body = h("div");

  async function load() {
    const wanted = id && (await find(`jobs/${encodeURIComponent(id)}`));
    const { items } = await list("jobs", JOB_PAGES);
    return wanted ? [wanted, ...items] : items;
  }

  const loading = new AbortController();
  poll(AbortSignal.any([signal, loading.signal]), load, (jobs) => {
    const usable = jobs.filter((job) => job.has_model);
    if (id && usable[0]?.id !== id) {
      const others = linkButton("Choose another model", "#/scorings/new");
      return render(body, emptyState("No such model", `There is no model of job ${id}.`, others));
    }
    if (!usable.length) {
      const train = linkButton("New job", "#/jobs/new", "primary");
      return render(body, emptyState("No models yet", "Train one, then come back.", train));
    }
    loading.abort();
    body.replaceChildren(scoringForm(usable, signal));
  });
  const subtitle =
    "Get a prediction for each row. The file needs the model's columns, but no label.";
  return h("div", { class: "narrow" }, heading("Score a file", { subtitle }), body);
}

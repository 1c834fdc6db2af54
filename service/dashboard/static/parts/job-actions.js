// What can be done to a job in its present state.
import { download, post, remove } from "../lib/api.js";
import { ask, reporting } from "../lib/dialog.js";
import { h } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { isActive, jobName } from "../lib/run.js";
import { button, linkButton } from "./layout.js";

function extend(job) {
  const done = job.result?.epoch ?? 0;
  const input = h("input", {
    id: "total-epochs",
    type: "number",
    required: true,
    min: Math.floor(done) + 1,
    value: Math.max(2 * Math.ceil(done), 1),
  });
  return ask({
    title: "Train for longer",
    body: [
      h("p", null, `The job goes on from where it stopped, at epoch ${format.decimal(done)}.`),
      h("div", { class: "field" }, h("label", { for: input.id }, "Epochs in all"), input),
    ],
    confirm: "Resume",
    act: () => post(`jobs/${job.id}/resume`, { epochs: input.valueAsNumber }),
  });
}

async function discard(job) {
  const deleted = await ask({
    title: "Delete this job?",
    body: h("p", null, "The curves and the model of ", h("b", null, jobName(job)), " go with it."),
    confirm: "Delete",
    danger: true,
    act: () => remove(`jobs/${job.id}`),
  });
  if (deleted) location.hash = "#/jobs";
}

/** `refresh` is called after each action, so that its effect shows at once. */
export function jobActions(job, refresh) {
  const path = `jobs/${job.id}`;
  const action = (label, act, attributes) =>
    button(
      label,
      reporting(`${label} did not work`, () => act().then(refresh)),
      attributes,
    );
  // Cancel turns into Resume in place, so the keyboard's focus stays on it.
  const control = { "data-key": "control" };
  const succeeded = job.status === "succeeded";
  const resume = () => (succeeded ? extend(job) : post(`${path}/resume`));
  return [
    isActive(job)
      ? action("Cancel", () => post(`${path}/cancel`), control)
      : action("Resume", resume, control),
    linkButton("Clone", `#/jobs/new?clone=${job.id}`),
    !isActive(job) && action("Delete", () => discard(job)),
    job.result && action("Download curves", () => download(`${path}/metrics.csv`, `${job.id}.csv`)),
    job.has_model && [
      action("Download model", () => download(`${path}/model`, `${job.id}.npz`)),
      action("Download ONNX", () => download(`${path}/model?format=onnx`, `${job.id}.onnx`)),
      linkButton("Score a file", `#/scorings/new?job=${job.id}`, "primary"),
    ],
  ];
}

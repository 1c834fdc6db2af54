// What can be done to a job in its present state.
import { download, post, remove } from "../lib/api.js";
import { ask, askToDelete, reporting } from "../lib/dialog.js";
import { h } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { isActive, isTreesAlone, jobName } from "../lib/run.js";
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
      job.stop_reason === "max_seconds" &&
        h("p", null, `Its time limit of ${format.duration(job.resolved.max_seconds)} is lifted.`),
      h("div", { class: "field" }, h("label", { for: input.id }, "Epochs in all"), input),
    ],
    confirm: "Resume",
    act: () => post(`jobs/${job.id}/resume`, { epochs: input.valueAsNumber }),
  });
}

async function discard(job) {
  const text = ["The curves and the model of ", h("b", null, jobName(job)), " go with it."];
  if (await askToDelete("job", text, () => remove(`jobs/${job.id}`))) location.hash = "#/jobs";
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
  const stem = (job.spec.name?.trim() || job.spec.dataset).replace(/[^\p{L}\p{M}\p{N}]+/gu, "-");
  const save = (route, ending) => () =>
    download(`${path}/${route}`, `${[...stem].slice(0, 50).join("")}-${job.id}${ending}`);
  return [
    isActive(job)
      ? action("Cancel", () => post(`${path}/cancel`), control)
      : !(succeeded && isTreesAlone(job)) && action("Resume", resume, control),
    linkButton("Clone", `#/jobs/new?clone=${job.id}`),
    !isActive(job) && action("Delete", () => discard(job)),
    job.result &&
      !isTreesAlone(job) &&
      action("Download curves", save("metrics.csv", "-curves.csv")),
    job.has_model && [
      action("Download model", save("model", ".npz")),
      action("Download ONNX", save("model?format=onnx", ".onnx")),
      linkButton("Explain a row", `#/jobs/${job.id}/explain`),
      linkButton("Score a file", `#/scorings/new?job=${job.id}`, "primary"),
    ],
  ];
}

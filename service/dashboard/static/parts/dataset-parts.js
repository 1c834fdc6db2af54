// What the list of datasets and a dataset's page share.
import { remove } from "../lib/api.js";
import { askToDelete } from "../lib/dialog.js";
import { h } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { emptyState, linkButton } from "./layout.js";

// A label with more whole numbers than this is an amount, unless a job asks for classes.
const MOST_NUMBERED_CLASSES = 30;

/** Such as "simulated · labels 0 and 1". */
export function traits({ simulated, sparse, classes: found }) {
  const isAmount = found?.length > MOST_NUMBERED_CLASSES && typeof found[0] === "number";
  const classes = isAmount ? [] : found;
  const labels =
    classes?.length > 2
      ? `${format.count(classes.length)} classes`
      : classes?.length > 0 && `labels ${classes.join(" and ")}`;
  return [simulated && "simulated", sparse && "sparse", labels].filter(Boolean).join(" · ");
}

/** Resolves to whether it was deleted. */
export function discardDataset({ name, status }) {
  const text = [
    ["This removes ", h("b", null, name), ", but not the file it came from."],
    status === "ready" &&
      " Its jobs keep their models, but can never be resumed or extended, even if you import " +
        "the file again.",
  ];
  return askToDelete("dataset", text, () => remove(`datasets/${name}`));
}

/** What can be done next with it: train, or mend its import. */
export const nextStep = ({ name, status }, kind) =>
  status === "failed"
    ? linkButton("Import again", `#/datasets/new?from=${name}`, kind)
    : linkButton("Train", `#/jobs/new?dataset=${name}`, kind);

export function noDataset(name) {
  const all = linkButton("See all datasets", "#/datasets");
  return emptyState("Not found", `There is no dataset ${name}.`, all);
}

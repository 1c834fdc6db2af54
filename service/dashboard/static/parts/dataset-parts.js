// What the list of datasets and a dataset's page share.
import { remove } from "../lib/api.js";
import { ask } from "../lib/dialog.js";
import { h } from "../lib/dom.js";
import * as format from "../lib/format.js";

/** Such as "simulated · labels 0 and 1". */
export function traits({ simulated, sparse, classes }) {
  const labels =
    classes?.length > 2
      ? `${format.count(classes.length)} classes`
      : classes?.length > 0 && `labels ${classes.join(" and ")}`;
  return [simulated && "simulated", sparse && "sparse", labels].filter(Boolean).join(" · ");
}

/** Resolves to whether it was deleted. */
export const discardDataset = (name) =>
  ask({
    title: "Delete this dataset?",
    body: h("p", null, "This removes ", h("b", null, name), ", but not the file it came from."),
    confirm: "Delete",
    danger: true,
    act: () => remove(`datasets/${name}`),
  });

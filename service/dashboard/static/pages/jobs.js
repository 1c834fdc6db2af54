// The jobs, filtered and sorted as the address says, with boxes to pick some for comparison.
import { list } from "../lib/api.js";
import { h, render, setTitle } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { poll } from "../lib/poll.js";
import { jobName } from "../lib/run.js";
import { jobColumns } from "../parts/job-columns.js";
import { jobFilters } from "../parts/job-filters.js";
import { button, emptyState, heading, linkButton, table } from "../parts/layout.js";
import { welcome } from "../parts/welcome.js";

const CREATED = {
  title: "Created",
  kind: "number",
  sort: "created",
  cell: (job) => format.moment(job.created_at),
};

export function jobsPage(parameters, signal, place) {
  setTitle("Jobs");
  const [above, below] = [h("div"), h("div")];
  const picked = (place.picked ??= new Set());
  const filters = jobFilters(parameters, () => {
    place.pages = 1;
    refresh();
  });

  async function load() {
    const [{ items: jobs, more }, { items: datasets }] = await Promise.all([
      list("jobs", place.pages, filters.query()),
      list("datasets", 1),
    ]);
    const isEmpty = !jobs.length && !(await list("jobs", 1)).items.length;
    return { jobs, more, datasets, isEmpty };
  }

  function show(loaded) {
    const { jobs, more, datasets, isEmpty } = loaded;
    filters.element.hidden = isEmpty;
    if (isEmpty) {
      render(above, welcome(datasets.length > 0));
      return render(below);
    }
    filters.offerDatasets([
      ...datasets.map(({ name }) => name),
      ...jobs.map((j) => j.spec.dataset),
    ]);
    const checkbox = (job) =>
      h("input", {
        type: "checkbox",
        checked: picked.has(job.id),
        "aria-label": `Select ${jobName(job)}`,
        onchange: () => {
          if (!picked.delete(job.id)) picked.add(job.id);
          show(loaded);
        },
      });
    const compare = () => (location.hash = `#/compare/${[...picked].join(",")}`);
    const showMore = () => {
      place.pages += 1;
      refresh();
    };
    render(
      above,
      heading("Jobs", {
        subtitle: picked.size < 2 ? "Select two or more to compare." : `${picked.size} selected.`,
        actions: [
          button("Compare", compare, { disabled: picked.size < 2 }),
          linkButton("New job", "#/jobs/new", "primary"),
        ],
      }),
    );
    render(
      below,
      jobs.length
        ? table("Jobs", [...jobColumns(checkbox), CREATED].map(filters.sortable), jobs, (j) => j.id)
        : emptyState(
            "No matching jobs",
            "Try other filters.",
            button("Show all jobs", filters.clear),
          ),
      more && button("Show more jobs", showMore, { class: "more" }),
    );
  }

  const refresh = poll(signal, load, show);
  return h("div", null, above, filters.element, below);
}

// All jobs, newest first, with boxes to pick some for comparison.
import { list } from "../lib/api.js";
import { h, render, setTitle } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { poll } from "../lib/poll.js";
import { jobName } from "../lib/run.js";
import { jobColumns } from "../parts/job-columns.js";
import { button, heading, linkButton, table } from "../parts/layout.js";
import { welcome } from "../parts/welcome.js";

export function jobsPage(_, signal) {
  setTitle("Jobs");
  const page = h("div");
  const picked = new Set();
  let pages = 1;

  async function load() {
    const { items: jobs, more } = await list("jobs", pages);
    const hasDatasets = jobs.length > 0 || (await list("datasets", 1)).items.length > 0;
    return { jobs, more, hasDatasets };
  }

  function show(loaded) {
    const { jobs, more, hasDatasets } = loaded;
    if (!jobs.length) return render(page, welcome(hasDatasets));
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
    const columns = [
      ...jobColumns(checkbox),
      { title: "Created", kind: "number", cell: (job) => format.moment(job.created_at) },
    ];
    const compare = () => (location.hash = `#/compare/${[...picked].join(",")}`);
    const showOlder = () => {
      pages += 1;
      refresh();
    };
    render(
      page,
      heading("Jobs", {
        subtitle: picked.size < 2 ? "Select two or more to compare." : `${picked.size} selected.`,
        actions: [
          button("Compare", compare, { disabled: picked.size < 2 }),
          linkButton("New job", "#/jobs/new", "primary"),
        ],
      }),
      table("Jobs", columns, jobs, (job) => job.id),
      more && button("Show older jobs", showOlder, { class: "more" }),
    );
  }

  const refresh = poll(signal, load, show);
  return page;
}

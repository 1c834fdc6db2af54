// The report on a job's page. It is fetched once each time that the job ends with a model.
import { get } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { isActive } from "../lib/run.js";
import { worded } from "../lib/wording.js";
import { button, notice } from "../parts/layout.js";
import { reportView } from "./view.js";

export function jobReport() {
  const element = h("section", { class: "report", "aria-label": "Report" });
  const show = (...content) => element.replaceChildren(h("div", null, content));
  let shown = null;

  async function update(job) {
    const ended = job?.has_model && !isActive(job) ? job.finished_at : null;
    if (ended === shown) return;
    shown = ended;
    if (!ended) return show();
    if (!element.textContent) show(notice("info", "Making the report…"));
    try {
      const report = await get(`jobs/${job.id}/report`);
      const own = { job: job.id, costs: job.resolved?.costs };
      const fetchBy = (column) => get(`jobs/${job.id}/report?by=${encodeURIComponent(column)}`);
      if (shown === ended) show(reportView({ ...report, ...own }, fetchBy));
    } catch (error) {
      if (shown !== ended) return;
      // With no reply the server may still be at work on it, so the next poll asks again.
      if (error.status === 0) shown = null;
      else if (error.code === "no_report")
        show(notice("info", "No report.", worded(error.message)));
      else
        show(
          notice("warning", "No report.", worded(error.message)),
          button("Try again", () => retry(job)),
        );
    }
  }

  function retry(job) {
    shown = null;
    show();
    update(job);
  }

  return { element, update };
}

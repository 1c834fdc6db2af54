// One scoring: how its rows differ from those that the model was trained on.
import { find, get } from "../lib/api.js";
import { h, render, setTitle } from "../lib/dom.js";
import { poll } from "../lib/poll.js";
import { isActive } from "../lib/run.js";
import { driftView } from "../parts/drift.js";
import { heading, notFound, notice } from "../parts/layout.js";

export function scoringPage({ id }, signal) {
  setTitle("Drift");
  const page = h("div", { class: "report" });
  let shown = null;

  async function load() {
    const scoring = await find(`scorings/${id}`);
    const state = `${scoring?.status} ${scoring?.finished_at}`;
    const drift = state !== shown && scoring?.drifted && (await get(`scorings/${id}/drift`));
    return { scoring, state, drift };
  }

  function show({ scoring, state, drift }) {
    if (state === shown) return;
    shown = state;
    if (!scoring) return render(page, notFound(`There is no scoring ${id}.`));
    const { job, source, filename } = scoring;
    const subtitle = [
      h("bdi", null, source ?? filename ?? "An upload"),
      " against the training rows of job ",
      h("a", { href: `#/jobs/${job}` }, job),
    ];
    render(page, heading("Drift", { subtitle }), drift ? driftView(drift) : whyNone(scoring));
  }

  poll(signal, load, show);
  return page;
}

function whyNone(scoring) {
  if (scoring.error) return notice("error", "The scoring failed.", scoring.error.message);
  return isActive(scoring)
    ? notice("info", "Not yet.", "Drift is shown once the scoring has ended.")
    : notice("info", "No profile.", "An earlier version made this model. Train it again.");
}

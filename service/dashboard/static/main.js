// Shows the page that the address names. A page is `(parameters, signal, place) => element`.
// It stops whatever it started when the signal aborts, and keeps in `place` what Back restores.
import { randomId } from "./lib/api.js";
import { setTitle } from "./lib/dom.js";
import { offerThemes } from "./lib/theme.js";
import { comparePage } from "./pages/compare.js";
import { datasetPage } from "./pages/dataset.js";
import { datasetsPage } from "./pages/datasets.js";
import { explainPage } from "./pages/explain.js";
import { jobPage } from "./pages/job.js";
import { jobsPage } from "./pages/jobs.js";
import { newDatasetPage } from "./pages/new-dataset.js";
import { newJobPage } from "./pages/new-job.js";
import { newScoringPage } from "./pages/new-scoring.js";
import { scoringPage } from "./pages/scoring.js";
import { scoringsPage } from "./pages/scorings.js";
import { workersPage } from "./pages/workers.js";
import { notFound } from "./parts/layout.js";

const ROUTES = [
  [/^(\/jobs)?$/, "#/jobs", jobsPage],
  [/^\/jobs\/new$/, "#/jobs", newJobPage],
  [/^\/jobs\/(?<id>[\w-]+)$/, "#/jobs", jobPage],
  [/^\/jobs\/(?<id>[\w-]+)\/explain$/, "#/jobs", explainPage],
  [/^\/compare\/(?<ids>[\w-]+(,[\w-]+)*)$/, "#/jobs", comparePage],
  [/^\/datasets$/, "#/datasets", datasetsPage],
  [/^\/datasets\/new$/, "#/datasets", newDatasetPage],
  // The last part leaves room for a dataset that is called "new".
  [/^\/datasets\/(?<name>\w[\w.-]*)(\/columns)?$/, "#/datasets", datasetPage],
  [/^\/scorings$/, "#/scorings", scoringsPage],
  [/^\/scorings\/new$/, "#/scorings", newScoringPage],
  [/^\/scorings\/(?<id>\w[\w.-]*)\/drift$/, "#/scorings", scoringPage],
  [/^\/workers$/, "#/workers", workersPage],
  [/.*/, null, () => notFound("There is no page at this address.")],
];

const main = document.querySelector("main");
let visit = new AbortController();
const places = new Map();
let place;

/** Scrolls down to `top` as the page's content arrives, until the user takes over. */
function returnTo(top, signal) {
  const growth = new ResizeObserver(() => {
    scrollTo(0, top);
    if (scrollY >= top - 1) growth.disconnect();
  });
  growth.observe(main);
  signal.addEventListener("abort", () => growth.disconnect());
  for (const input of ["wheel", "keydown", "pointerdown"]) {
    addEventListener(input, () => growth.disconnect(), { signal });
  }
}

function show() {
  if (!history.state) history.replaceState(randomId(), "");
  if (!places.has(history.state)) places.set(history.state, { top: 0, pages: 1 });
  place = places.get(history.state);
  visit.abort();
  visit = new AbortController();
  const [address, query] = location.hash.slice(1).split("?");
  const path = address.replace(/\/$/, "").replace(/%2C/gi, ",");
  const [pattern, section, page] = ROUTES.find(([pattern]) => pattern.test(path));
  const parameters = {
    ...Object.fromEntries(new URLSearchParams(query)),
    ...pattern.exec(path).groups,
  };
  for (const link of document.querySelectorAll(".top nav a")) {
    link.ariaCurrent = link.getAttribute("href") === section ? "page" : null;
  }
  setTitle(null);
  main.replaceChildren(page(parameters, visit.signal, place));
  returnTo(place.top, visit.signal);
}

history.scrollRestoration = "manual";
addEventListener("hashchange", () => {
  place.top = scrollY;
  show();
  main.focus({ preventScroll: true });
});
offerThemes(document.getElementById("theme"));
show();

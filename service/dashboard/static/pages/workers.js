// The Dask workers that the server can use.
import { get } from "../lib/api.js";
import { h, render, setTitle } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { poll } from "../lib/poll.js";
import { emptyState, heading, table } from "../parts/layout.js";

const COLUMNS = [
  { title: "Worker", kind: "lead", cell: (worker) => h("b", null, worker.name) },
  { title: "Address", kind: "wraps", cell: (worker) => h("code", null, worker.address) },
  { title: "Threads", kind: "number", cell: (worker) => format.count(worker.threads) },
  { title: "CPU", kind: "number", cell: (worker) => format.percent(worker.cpu_percent / 100) },
  { title: "Memory", kind: "number", cell: (worker) => format.gigabytes(worker.memory_bytes) },
];

export function workersPage(_, signal) {
  setTitle("Workers");
  const page = h("div");
  const advice = [
    "Jobs that need workers wait until one joins. Start one with ",
    h("code", null, "promise worker ADDRESS"),
    ", giving the scheduler's address.",
  ];
  const none = emptyState("No workers are connected", advice);
  const show = ({ workers }) =>
    render(
      page,
      heading("Workers", { subtitle: "The processes that compute features and gradients." }),
      workers.length
        ? table("Workers", COLUMNS, workers, (worker) => worker.address)
        : none.cloneNode(true),
    );
  poll(signal, () => get("workers"), show);
  return page;
}

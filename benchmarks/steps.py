"""A model of a step's time: fitted, checked on one and two workers, and carried to many."""

from collections import defaultdict

import numpy as np

from benchmarks.harness import fourier, run_job, simulate, warm_server
from benchmarks.idle_actors import BATCH, engine_seconds
from benchmarks.machine import timed
from benchmarks.report import Report
from benchmarks.scaling import FEATURES, FULL_ROWS
from promise.features.fourier import Fourier
from promise.planning.costs import Workload
from promise.planning.plan import PreconditionerPlan
from promise.planning.presets import batch_size
from promise.planning.step_timing import StepTiming
from promise.rows.sampling import Batches, Order
from tests.live_server import LiveServer

# What auto chooses for that many rows; the Hessian sample is smaller, as it costs a step nothing.
PRECONDITIONER = {"kind": "nyssn", "rank": 1091, "hessian_batch_size": 2048, "rho": 1e-4}
FITTED_BATCHES, CHECKED_BATCHES = (512, 16_384), (4096, 32_768)
STEPS = 24


def run(report: Report, full: bool) -> None:
    samples = defaultdict(list)
    with (
        warm_server(workers=1, min_remote_work=0) as alone,
        warm_server(workers=2, min_remote_work=0) as paired,
    ):
        servers, batches = {1: alone, 2: paired}, FITTED_BATCHES + CHECKED_BATCHES
        cases = [
            (batch, count, simulate(server, "higgs", batch * STEPS, 0))
            for batch in batches
            for count, server in servers.items()
        ]
        # In turns, so that all meet the same noise.
        for batch, count, dataset in cases * (3 if full else 1):
            samples[batch, count] += _step_seconds(servers[count], dataset, batch)
    measured = {case: float(np.median(seconds)) for case, seconds in samples.items()}
    model = _fit(measured, _message_seconds(report, full), _table_seconds())
    report.text(
        f"A step of b rows on W workers takes {1e3 * model.fixed:.1f} ms + "
        f"{1e3 * model.per_message:.2f} ms x m + {1e9 * model.engine_per_row:.0f} ns x b + "
        f"{1e6 * model.worker_per_row:.1f} us x b / W, with m messages in turn."
    )
    report.table(
        "The step model, checked on batches that it was not fitted to",
        ["batch", "workers", "measured", "model"],
        [
            [
                f"{batch:,}",
                count,
                f"{1e3 * seconds:.0f} ms",
                f"{1e3 * model.step(batch, count):.0f} ms",
            ]
            for (batch, count), seconds in measured.items()
            if batch in CHECKED_BATCHES
        ],
    )
    report.table(
        f"Predictions, not measurements: the steps of an epoch of {FULL_ROWS:,} x {FEATURES:,}",
        ["workers", "auto's batch", "workers used", "seconds", "efficiency", "largest overhead"],
        [_prediction(model, count) for count in (8, 16, 32, 64, 128, 256)],
    )


def _step_seconds(server: LiveServer, dataset: str, batch: int) -> list[float]:
    spec = {"optimizer": {"batch_size": batch}, "preconditioner": PRECONDITIONER, "epochs": 1}
    job = run_job(server, dataset, features=fourier(FEATURES), **spec)
    return [batch / point.rows_per_second for point in job.points[2:]]


def _message_seconds(report: Report, full: bool) -> float:
    """What one more message adds to the engine's CPU time, where it calls every worker itself."""
    seconds = engine_seconds((2, 4, 8, 16, 32, 64) if full else (2, 4, 8), FEATURES)
    most = max(seconds)
    report.table(
        f"The engine's CPU time for a step of {BATCH:,} rows, among actors that answer at once: "
        f"{1e3 * (seconds[most] - seconds[2]) / (most - 2):.3f} ms a worker",
        ["workers", *seconds],
        [["ms", *(f"{1e3 * time:.1f}" for time in seconds.values())]],
    )
    return (seconds[8] - seconds[2]) / 6


def _table_seconds() -> float:
    """Two workers cannot tell the engine's work on a row from theirs, so it is timed alone."""
    order, batches = Order([16_384] * 64, (0,)), Batches(2**20, 2**15)
    table = np.zeros(2**20, np.float32)

    def visit_table() -> None:
        for index in range(len(batches)):
            numbers = order.row_numbers(batches.select((0,), index).spans)
            table[numbers] = np.concatenate([table[numbers]])

    return timed(visit_table) / len(table)


def _fit(measured: dict[tuple[int, int], float], message: float, table: float) -> StepTiming:
    """Least squares on relative errors, or a long step's noise would drown the overheads."""
    cases = [(*case, time) for case, time in measured.items() if case[0] in FITTED_BATCHES]
    batch, workers, seconds = np.array(cases).T
    terms = np.column_stack([np.ones(len(cases)), batch / workers]) / seconds[:, None]
    rest = 1 - (message * workers + table * batch) / seconds
    fixed, per_row = np.linalg.lstsq(terms, rest)[0]
    return StepTiming(fixed, message, table, per_row)


def _prediction(model: StepTiming, count: int) -> list[object]:
    shape = Workload(FULL_ROWS, 28, 28, sparse=False, feature_map=Fourier, features=FEATURES)
    options = PreconditionerPlan(**PRECONDITIONER)

    def epoch(workers: int) -> tuple[int, int, float]:
        batch = batch_size(shape, options, workers)
        used = shape.step_timing(options).useful_workers(batch, workers)
        return batch, used, FULL_ROWS / batch * model.step(batch, used)

    batch, used, seconds = epoch(count)
    terms = model.terms(batch, used)
    del terms["making features"]
    worst = max(terms, key=terms.__getitem__)
    cause = f"{worst}, {terms[worst] / model.step(batch, used):.0%}"
    efficiency = epoch(1)[2] / seconds / count
    return [count, f"{batch:,}", used, f"{seconds:.1f}", f"{efficiency:.0%}", cause]

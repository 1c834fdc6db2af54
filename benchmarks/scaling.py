"""More workers, more rows, and a model of a step that predicts larger clusters."""

import numpy as np

from benchmarks.harness import fourier, run_job, simulate, warm_server
from benchmarks.machine import gemm_rates, timed
from benchmarks.report import Report
from promise.presets import batch_size
from promise.sampling import Batches, Order
from promise.shape import Shape
from promise.spec import PreconditionerSpec
from promise.step_model import StepModel
from tests.live_server import LiveServer

FEATURES = 10_000
FULL_ROWS = 10_500_000
# What auto chooses for that many rows; the Hessian sample is smaller, as it costs a step nothing.
PRECONDITIONER = {"kind": "nyssn", "rank": 1331, "hessian_batch_size": 2048, "rho": 1e-4}
FITTED_BATCHES, CHECKED_BATCHES = (256, 32_768), (4096, 16_384)


def workers(report: Report, full: bool) -> None:
    rows, seconds = FULL_ROWS // (5 if full else 20), {}
    for count in (1, 2):
        with warm_server(workers=count) as server:
            name = simulate(server, "higgs", rows, rows // 21)
            job = run_job(server, name, features=fourier(FEATURES), epochs=2)
            seconds[count] = job.at(1).seconds, job.epoch_seconds(2)
    gain = np.median([gemm_rates(2, 0)[0] / gemm_rates(1, 0)[0] for _ in range(20)])
    report.table(
        f"A second worker, {rows:,} simulated rows x {FEATURES:,} (GEMM gains {gain:.2f} x)",
        ["", "one worker", "two", "gain"],
        [
            [label, f"{one:.1f} s", f"{two:.1f} s", f"{one / two:.2f} x"]
            for label, one, two in zip(
                ("first epoch, with start-up and build", "second epoch"),
                *seconds.values(),
                strict=True,
            )
        ],
    )


def rows(report: Report, full: bool) -> None:
    small = FULL_ROWS // (10 if full else 100)
    with warm_server() as server:
        names = [simulate(server, "higgs", count, count // 21) for count in (small, 10 * small)]
        jobs = [run_job(server, name, features=fourier(FEATURES), epochs=1) for name in names]
        # auto buys a larger preconditioner for more rows; this run shows the rows' own share.
        assert jobs[1].job.resolved
        same = {key: jobs[1].job.resolved[key] for key in ("optimizer", "preconditioner")}
        held = run_job(server, names[0], features=fourier(FEATURES), epochs=1, **same)
    large = jobs[1]
    report.table(
        f"Ten times the rows: {10 * small:,} take {large.seconds:.1f} s and "
        f"{large.peak_bytes / 1e9:.2f} GB",
        [f"{small:,} rows with", "time", "memory", "growth in time", "bytes for each row more"],
        [
            [
                label,
                f"{job.seconds:.1f} s",
                f"{job.peak_bytes / 1e9:.2f} GB",
                f"{large.seconds / job.seconds:.1f} x",
                f"{(large.peak_bytes - job.peak_bytes) / (9 * small):.0f}",
            ]
            for label, job in (("auto", jobs[0]), ("the larger job's rank and batch", held))
        ],
    )


def step_model(report: Report, full: bool) -> None:
    steps, measured = 40 if full else 12, {}
    for count in (1, 2):
        with warm_server(workers=count, min_remote_work=0) as server:
            for batch in FITTED_BATCHES + CHECKED_BATCHES:
                measured[batch, count] = _step_seconds(server, batch, steps)
    model = _fit({key: value for key, value in measured.items() if key[0] in FITTED_BATCHES})
    report.text(
        f"A step of b rows on W workers takes {1e3 * model.fixed:.2f} ms + "
        f"{1e3 * model.per_worker:.2f} ms x W + {1e9 * model.engine_per_row:.0f} ns x b + "
        f"{1e6 * model.worker_per_row:.2f} us x b / W."
    )
    report.table(
        "The step model, checked on batches that it was not fitted to",
        ["batch", "workers", "measured", "model"],
        [
            [
                f"{batch:,}",
                count,
                f"{1e3 * seconds:.1f} ms",
                f"{1e3 * model.step(batch, count):.1f} ms",
            ]
            for (batch, count), seconds in measured.items()
            if batch in CHECKED_BATCHES
        ],
    )
    report.table(
        f"Predictions, not measurements: the steps of an epoch of {FULL_ROWS:,} x {FEATURES:,}",
        ["workers", "auto's batch", "seconds", "speed-up on one worker", "largest overhead"],
        [_prediction(model, count) for count in (8, 16, 32, 64, 128, 256)],
    )


def _step_seconds(server: LiveServer, batch: int, steps: int) -> float:
    job = run_job(
        server,
        simulate(server, "higgs", batch * steps, 0),
        features=fourier(FEATURES),
        optimizer={"batch_size": batch},
        preconditioner=PRECONDITIONER,
        epochs=1,
    )
    return batch / float(np.median([point.rows_per_second for point in job.points[2:]]))


def _fit(measured: dict[tuple[int, int], float]) -> StepModel:
    """Two workers cannot tell the engine's work on a row from theirs, so that is timed alone."""
    order, batches = Order([16_384] * 64, (0,)), Batches(2**20, 2**15)
    table = np.zeros(2**20, np.float32)

    def visit_table() -> None:
        for index in range(len(batches)):
            numbers = order.row_numbers(batches.select((0,), index).spans)
            table[numbers] = np.concatenate([table[numbers]])

    engine = timed(visit_table) / 2**20
    small, large = FITTED_BATCHES
    # From the small batch alone, or the noise of a long step would drown the overheads.
    slopes = [
        count * ((measured[large, count] - measured[small, count]) / (large - small) - engine)
        for count in (1, 2)
    ]
    per_row = float(np.mean(slopes))
    one, two = (measured[small, count] - small * (engine + per_row / count) for count in (1, 2))
    per_worker = max(two - one, 0.0)
    return StepModel(one - per_worker, per_worker, engine, per_row)


def _prediction(model: StepModel, count: int) -> list[object]:
    shape = Shape(FULL_ROWS, 28, FEATURES, 28, random=True, sparse=False)

    def epoch(workers: int) -> tuple[int, float]:
        batch = batch_size(shape, PreconditionerSpec(**PRECONDITIONER), workers)
        return batch, FULL_ROWS / batch * model.step(batch, workers)

    batch, seconds = epoch(count)
    terms = model.terms(batch, count)
    total = sum(terms.values())
    del terms["making features"]
    worst = max(terms, key=terms.__getitem__)
    gain = epoch(1)[1] / seconds
    return [
        count,
        f"{batch:,}",
        f"{seconds:.1f}",
        f"{gain:.1f} x",
        f"{worst}, {terms[worst] / total:.0%}",
    ]

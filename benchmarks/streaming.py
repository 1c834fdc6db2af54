"""The main job through HTTP, Dask and zarr, on simulated events."""

from statistics import harmonic_mean

from benchmarks.harness import Measured, fourier, run_job, simulate, warm_server
from benchmarks.machine import gemm_rates, limit
from benchmarks.report import Report
from promise.cgroups import usable_cores

# Shape: columns, features, training rows.
SIZES = {"higgs": (28, 10_000, 10_500_000), "susy": (18, 20_000, 4_500_000)}


def run(report: Report, full: bool) -> None:
    table, seconds = [], 15 if full else 3
    for shape, (columns, features, rows) in SIZES.items() if full else [("higgs", SIZES["higgs"])]:
        rows, test_rows = (rows, 500_000) if full else (rows // 10, 50_000)
        with warm_server() as server:
            name = simulate(server, shape, rows, test_rows)
            rates = gemm_rates(usable_cores(), seconds)
            job = run_job(server, name, features=fourier(features), epochs=2)
            rates += gemm_rates(usable_cores(), seconds)
        # A shared machine's speed wanders, so a long job is held against GEMM's long-run rate.
        sustained, burst = (limit(f(rates), columns, features) for f in (harmonic_mean, max))
        first, second, last = job.at(1), job.epoch_seconds(2), job.at(2)
        building = first.preconditioner_seconds / first.seconds
        table.append(
            {
                "simulated events": f"{shape.upper()}, {rows:,} x {features:,}",
                "features as float64": f"{rows * features * 8 / 1e9:.0f} GB",
                "the limit, rows/s": f"{sustained:,.0f} ({burst:,.0f} from GEMM's best burst)",
                "first epoch, with start-up and build": _epoch(
                    rows, first.seconds, sustained, burst
                ),
                "second epoch, no build": _epoch(rows, second, sustained, burst),
                "preconditioner's share of the first": f"{building:.0%}",
                "checkpoints' share": f"{last.checkpoint_seconds / last.seconds:.1%}",
                "peak memory, all processes": f"{job.peak_bytes / 1e9:.2f} GB",
                "points in the first epoch": sum(0 < point.epoch <= 1 for point in job.points),
                "rank, batch": _choices(job),
            }
        )
    names = list(table[0])
    lines = [[name, *(column[name] for column in table)] for name in names]
    report.table("The main job", lines[0], lines[1:])


def passes(report: Report, full: bool) -> None:
    """What one pass of `auto` gives up against five, and what the paper's settings reach."""
    _, features, rows = SIZES["higgs"]
    rows, test_rows = (rows, 500_000) if full else (rows // 50, 20_000)
    with warm_server() as server:
        name = simulate(server, "higgs", rows, test_rows)
        # Separate jobs, since only a job's last point takes all the test rows.
        jobs = [run_job(server, name, features=fourier(features), epochs=n) for n in (1, 5)]
        resolved = jobs[0].job.resolved
        assert resolved
        same = {key: resolved[key] for key in ("features", "scaling", "l2", "intercept")}
        jobs.append(run_job(server, name, preset="paper", epochs=3, **same))
    report.table(
        f"Test loss by passes, {rows:,} simulated rows x {features:,}",
        ["auto, 1 pass", "auto, 5", "the paper's settings, 3"],
        [[f"{job.points[-1].test_loss:.5f} in {job.seconds:.0f} s" for job in jobs]],
    )


def _epoch(rows: int, seconds: float, sustained: float, burst: float) -> str:
    speed = rows / seconds
    shares = f"{speed / sustained:.2f} of the limit ({speed / burst:.2f})"
    return f"{seconds:.1f} s, {speed:,.0f} rows/s, {shares}"


def _choices(measured: Measured) -> str:
    spec = measured.job.resolved
    assert spec
    return f"{spec['preconditioner']['rank']:,}, {spec['optimizer']['batch_size']:,}"

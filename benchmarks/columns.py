"""Several weight columns in one pass: classes and penalties. And the losses with a log link."""

import shutil
from statistics import median

import glum
import numpy as np
import pandas as pd
from scipy.special import log_softmax
from sklearn.linear_model import LogisticRegression

import promise
from benchmarks import tables
from benchmarks.harness import fourier, run_job, warm_server
from benchmarks.quality import add
from benchmarks.report import Report
from benchmarks.tables import Table
from tests.live_server import LiveServer
from tests.real_data import DATA

_SEPARATE_JOBS = 12


def epoch_cost(report: Report, full: bool) -> None:
    """The second epoch has no build."""
    rows, seconds = 2_100_000 if full else 525_000, {1: [], 8: []}
    x = np.random.default_rng(0).standard_normal((rows + 1000, 28), np.float32)
    signal = x[:, 0] * x[:, 1] + np.random.default_rng(1).logistic(size=len(x))
    with warm_server() as server:
        for columns, classes in ((1, 2), (8, 8)):
            label = pd.qcut(signal, classes, labels=False)
            frame = pd.DataFrame(x).add_prefix("x").assign(label=label)
            add(server, f"columns-{columns}", Table(frame, "logistic", test_rows=1000))
        for columns in 2 * list(seconds):
            once = {"rank": 200, "update_every": 0}
            spec = {"features": fourier(10_000), "preconditioner": once, "epochs": 2}
            run = run_job(server, f"columns-{columns}", **spec)
            seconds[columns].append(run.epoch_seconds(2))
    one, eight = map(median, seconds.values())
    report.text(
        f"An epoch over {rows:,} simulated rows at 28 -> 10,000: {one:.1f} s with one column, and "
        f"{eight:.1f} s with 8 classes, {eight / one:.2f} x."
    )


def penalty_search(report: Report, full: bool) -> None:
    lines = []
    with warm_server() as server:
        _add_file(server, "a9a", test_source=shutil.copy(DATA / "a9a.t", server.home.parent))
        for name in ("higgs-50k", "kin8nm"):
            add(server, name, tables.PUBLIC[name]())
        for name, count in (("a9a", 0), ("higgs-50k", 4000), ("kin8nm", 0), ("kin8nm", 1000)):
            features = fourier(count) if count else "linear"
            rows = server.get(f"/v1/datasets/{name}")["train_rows"]
            grid = np.geomspace(1e3, 1e-3, _SEPARATE_JOBS) / rows
            separate = [run_job(server, name, features=features, l2=l2) for l2 in grid]
            auto = run_job(server, name, features=features, l2="auto")
            best = min(run.job.result.test_loss for run in separate)
            loss, seconds = auto.job.result.test_loss, sum(run.seconds for run in separate)
            lines.append(
                [
                    f"{name}, {f'{count:,} Fourier features' if count else 'linear'}",
                    f"{loss:#.4g} in {auto.seconds:.1f} s",
                    f"{best:#.4g} in {seconds:.1f} s",
                    f"{loss / best - 1:+.2%}",
                    f"{auto.seconds / seconds:.2f}",
                ]
            )
    header = ["data", '"auto"', f"the best of {_SEPARATE_JOBS} jobs", "test loss", "time"]
    report.table("Choosing the penalty", header, lines)


def many_classes(report: Report, full: bool) -> None:
    lines = []
    with warm_server() as server:
        for name in ("letter", "covtype"):
            add(server, name, table := (tables.PUBLIC | tables.LARGE)[name]())
            run = run_job(server, name)
            gap = _above_scikit_learn(table, _model(server, run.job.id))
            lines.append(
                [name, f"{run.job.result.passes:.0f}", f"{run.seconds:.0f} s", f"{gap:.0e}"]
            )
    report.table("Linear softmax", ["table", "passes", "time", "above scikit-learn's"], lines)
    with warm_server() as server:
        _add_file(server, "news20.bz2")
        run = run_job(server, "news20")
    report.text(
        f"news20 with its 20 classes: {run.job.stop_reason} after {run.seconds:.0f} s, in "
        f"{run.peak_bytes / 1e9:.2f} GB, with {run.job.result.test_accuracy:.1%} right."
    )


def counts(report: Report, full: bool) -> None:
    claims, rng = tables.LARGE["motor-claims"](), np.random.default_rng(0)
    x = pd.DataFrame(rng.standard_normal((50_000, 10))).add_prefix("x")
    mean = np.exp(x @ rng.normal(0, 0.3, 10))
    cases = {
        "motor-claims": (claims, "poisson"),
        "gamma": (Table(x.assign(label=rng.gamma(2, 500 * mean)), "gamma"), "gamma"),
        "tweedie": (
            Table(x.assign(label=rng.gamma(rng.poisson(mean), 300)), "tweedie"),
            glum.TweedieDistribution(1.5),
        ),
    }
    lines = []
    with warm_server() as server:
        for name, (table, family) in cases.items():
            add(server, name, table)
            run = run_job(server, name, loss=table.loss)
            test = table.frame[-run.job.result.test_rows :]
            ours = _model(server, run.job.id).predict(test.drop(columns="label"))
            theirs = _glum_predictions(table, family, run.job.resolved["l2"])
            gap = np.abs(ours / theirs - 1).max()
            lines.append([name, table.loss, f"{run.job.result.test_loss:#.5g}", f"{gap:.0e}"])
    header = ["table", "loss", "test loss", "largest relative difference from glum"]
    report.table("Linear models with a log link", header, lines)


def _add_file(server: LiveServer, file: str, **options: object) -> None:
    name, source = file.split(".")[0], shutil.copy(DATA / file, server.home.parent)
    server.post("/v1/datasets", name=name, source=source, **options)
    server.imported(name)


def _model(server: LiveServer, job_id: str):
    with promise.Client(server.url) as client:
        return client.model(job_id)


def _above_scikit_learn(table: Table, model) -> float:
    """In the objective, on standardised columns with l2 = 1/rows."""
    rows = table.frame[: len(table.frame) - len(table.frame) // 10]
    x, y = rows.drop(columns="label"), pd.factorize(rows.label, sort=True)[0]
    z = ((x - x.mean()) / x.std(ddof=0)).to_numpy(float)
    theirs = LogisticRegression(solver="newton-cholesky", tol=1e-10).fit(z, y)

    def objective(margins: np.ndarray, coef: np.ndarray) -> float:
        losses = -log_softmax(margins, axis=1)[np.arange(len(y)), y]
        return (losses.sum() + (coef**2).sum() / 2) / len(y)

    ours = objective(model.decision_function(x), model.coef)
    return ours - objective(theirs.decision_function(z), theirs.coef_)


def _glum_predictions(table: Table, family: object, l2: float) -> np.ndarray:
    """For the test rows, from standardised numbers and one-hot encoded categories."""
    x, train = table.frame.reset_index(drop=True), len(table.frame) - len(table.frame) // 10
    y = x.pop("label").to_numpy(float)
    offset = np.log(x.pop(table.exposure).to_numpy(float)) if table.exposure else np.zeros(len(x))
    numbers = x.select_dtypes("number")
    x[numbers.columns] = (numbers - numbers[:train].mean()) / numbers[:train].std(ddof=0)
    z = pd.get_dummies(x).to_numpy(float)
    model = glum.GeneralizedLinearRegressor(family=family, link="log", alpha=l2, gradient_tol=1e-9)
    model.fit(z[:train], y[:train], offset=offset[:train])
    return model.predict(z[train:], offset=offset[train:])

"""`promise demo`."""

import logging
import socket
import sys
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Annotated

import typer

import promise
from promise.client.terminal import duration, metrics
from service.cli.options import Workers, given, settings
from service.cli.output import note, print_table, say, warn
from service.cli.signals import terminate_cleanly

if TYPE_CHECKING:
    from promise.contract.records import Job


def demo(
    rows: Annotated[
        int, typer.Option(min=100, metavar="N", help="Events to simulate.")
    ] = 2_000_000,
    features: Annotated[
        int, typer.Option(min=1, metavar="N", help="Fourier features per row.")
    ] = 10_000,
    port: Annotated[
        int | None, typer.Option(metavar="N", help="Default: 8000, or another if that is busy.")
    ] = None,
    home: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Keep the data and the jobs here.")
    ] = None,
    workers: Workers = None,
) -> None:
    """Compare PROMISE with tuned SGD on simulated events.

    Starts the service, simulates HIGGS-shaped events and trains on them for one epoch: with random
    features, with learned ones, and with plain SGD at a tuned learning rate. In a
    terminal the dashboard stays up until Ctrl-C.

    \b
    Examples:
      promise demo
      promise demo --rows 200000 --features 2000
    """
    from service.server import running

    with ExitStack() as stack:
        stack.enter_context(terminate_cleanly())
        flags = given(host="127.0.0.1", port=port, home=home, workers=workers)
        if home is None:
            # A store or cluster named in the environment must not get throwaway data.
            folder = stack.enter_context(TemporaryDirectory(prefix="promise-demo-"))
            flags |= {"home": folder, "store": None, "scheduler": None}
        chosen = settings(flags)
        if port is None and _busy(chosen.host, chosen.port):
            chosen = chosen.model_copy(update={"port": 0})
        note("Starting the service...")
        url = stack.enter_context(running(chosen, log_level=logging.ERROR))
        client = stack.enter_context(promise.Client(url))
        address = _compare(client, rows, features)
        if sys.stdout.isatty():
            with suppress(KeyboardInterrupt):
                say(f"The dashboard stays at {address} until you press Ctrl-C.")
                while True:
                    time.sleep(3600)


def _compare(client: "promise.Client", rows: int, features: int) -> str:
    from service.cli.baseline import tuned_sgd

    dataset = f"simulated-higgs-{rows}"
    if all(item.name != dataset or item.status == "failed" for item in client.datasets()):
        client.add_dataset(dataset, simulate={"shape": "higgs", "rows": rows})
    train_rows = client.wait_for_dataset(dataset, progress=True).train_rows or 0
    say(
        f"Training on {train_rows:,} simulated HIGGS-shaped events x {features:,} features: "
        f"{train_rows * features * 8 / 1e9:,.3g} GB of features, computed on the fly."
    )
    say(f"Watch the jobs at {client.url}/#/jobs")
    random, learned = ({"kind": kind, "count": features} for kind in ("fourier", "learned"))
    ours = [
        client.submit(dataset, name=name, features=kind, epochs=1)
        for name, kind in (("PROMISE, random", random), ("PROMISE, learned", learned))
    ]
    ours = [client.wait(job, progress=True) for job in ours]
    for job in ours:
        warn(job.warnings)
    trials = tuned_sgd(client, dataset, features=random, epochs=1)
    jobs = [trials[0].job, *ours]
    print_table(("METHOD", "FEATURES", "TEST LOSS", "AUC", "ACCURACY", "TIME"), map(_row, jobs))
    spent = sum(trial.job.result.seconds for trial in trials if trial.job.result)
    say(
        f"The SGD result is the best of {len(trials)} runs, which took {duration(spent)} in all. "
        "PROMISE was not tuned."
    )
    address = f"{client.url}/#/compare/{','.join(job.id for job in jobs)}"
    say(f"Learning curves: {address}")
    return address


def _row(job: "Job") -> list[str]:
    assert job.result is not None
    found = metrics(job.result)
    measures = [found.get(name, "") for name in ("test loss", "AUC", "accuracy")]
    return [job.spec["name"], job.spec["features"]["kind"], *measures, duration(job.result.seconds)]


def _busy(host: str, port: int) -> bool:
    try:
        socket.create_server((host, port)).close()
    except OSError:
        return True
    return False

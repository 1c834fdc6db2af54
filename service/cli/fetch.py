"""`promise fetch`."""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

import promise
from promise.client.terminal import ProgressDisplay
from service.cli.options import AsJson, Home, Server, given, settings
from service.cli.output import print_json, say, warn
from service.cli.remote import import_file

if TYPE_CHECKING:
    from promise.contract.records import Dataset


def fetch(
    name: Annotated[Literal["higgs", "susy"], typer.Argument(metavar="higgs|susy")],
    folder: Annotated[
        Path, typer.Option(metavar="DIR", help="Where to keep the downloaded file.")
    ] = Path(),
    url: Annotated[
        str | None,
        typer.Option("--url", metavar="URL", help="A mirror of the UCI repository's zip file."),
    ] = None,
    server: Server = None,
    home: Home = None,
    as_json: AsJson = False,
) -> None:
    """Download HIGGS or SUSY, and import it.

    The file comes from the UCI Machine Learning Repository, and its last 500,000 rows are held
    out for testing. A broken download continues where it stopped if the site allows that, and
    otherwise starts over. The dataset goes to the running server; if there is none, or with
    --home, it goes straight into the home folder.

    \b
    Examples:
      promise fetch higgs
      promise train --dataset higgs --features 10000 --epochs 3
    """
    from workers.sources import fetch as download

    if server and home:
        raise promise.InputError("Give --server or --home, not both.")
    data = download.PUBLISHED[name]
    with _client(server, home, folder) as client:
        dataset = _already_there(client, name)
        if dataset is None:
            with _stages() as stage:
                path = download.fetch(
                    replace(data, url=url or data.url),
                    folder,
                    downloading=stage(f"Downloading {name}"),
                    checking=stage(f"Checking {data.file_name}"),
                )
            import_file(client, name, str(path), {"test_rows": data.test_rows})
        dataset = client.wait_for_dataset(name, progress=True)
    if (dataset.train_rows, dataset.test_rows) != (data.rows - data.test_rows, data.test_rows):
        raise promise.PromiseError(
            f"The dataset named {name} is not the published one. Delete it and fetch again."
        )
    warn(dataset.warnings)
    if as_json:
        print_json(dataset)
    else:
        say(
            f"{name} is ready: {dataset.train_rows:,} training and {dataset.test_rows:,} test rows."
        )


@contextmanager
def _client(server: str | None, home: Path | None, folder: Path) -> Iterator["promise.Client"]:
    """A client of the running server, or of one that runs only for this import."""
    if home is None:
        with promise.Client(server) as client:
            if server or _answers(client):
                yield client
                return
    from service.server import running

    folder.mkdir(parents=True, exist_ok=True)
    flags = given(home=home, host="127.0.0.1", port=0, workers=1, data_root=[str(folder.resolve())])
    with running(settings(flags)) as url, promise.Client(url) as client:
        yield client


def _answers(client: "promise.Client") -> bool:
    try:
        next(client.datasets(), None)
    except promise.PromiseError as error:
        if error.code != "unreachable" or os.environ.get("PROMISE_SERVER"):
            raise
        return False
    return True


def _already_there(client: "promise.Client", name: str) -> "Dataset | None":
    usable = (item for item in client.datasets() if item.name == name and item.status != "failed")
    return next(usable, None)


@contextmanager
def _stages() -> Iterator[Callable[[str], Callable[[int, int | None], None]]]:
    """Makes progress callbacks, each of which ends the bar before it and draws its own."""
    displays: dict[str, ProgressDisplay] = {}
    with ExitStack() as current:

        def show(title: str, done: int, total: int | None) -> None:
            if title not in displays:
                current.close()
                displays[title] = current.enter_context(ProgressDisplay(title))
            size = f"{done / 1e6:,.0f}" + (f" of {total / 1e6:,.0f}" if total else "")
            displays[title].show_steady(done / total if total else 0, f"{size} MB")

        yield lambda title: partial(show, title)

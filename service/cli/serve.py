"""`promise serve` and `promise worker`."""

from pathlib import Path
from typing import Annotated

import typer

from promise.contract.errors import InputError
from service.cli.options import Home, Workers, flag, given, settings
from service.cli.output import say


def serve(
    host: Annotated[
        str | None,
        typer.Option(metavar="ADDR", help="Default: 127.0.0.1. Any other needs PROMISE_TOKEN."),
    ] = None,
    port: Annotated[
        int | None, typer.Option(metavar="N", help="Default: 8000. 0 takes any free port.")
    ] = None,
    model: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Serve only this model, at POST /v1/predict."),
    ] = None,
    home: Home = None,
    workers: Workers = None,
    scheduler: Annotated[
        str | None,
        typer.Option(metavar="ADDR", help="Use this Dask scheduler in place of local workers."),
    ] = None,
    data_root: Annotated[
        list[str] | None,
        typer.Option(
            metavar="DIR_OR_URL",
            help="Where sources may be read from; repeat it for more. Default: the current folder.",
        ),
    ] = None,
) -> None:
    """Run the HTTP API and the dashboard, or serve one model file.

    Each option but --model is also an environment variable, such as PROMISE_DATA_ROOT.

    \b
    Examples:
      promise serve
      promise serve --port 9000 --workers 4 --data-root /data
      promise serve --model model.npz
    """
    for_training = given(home=home, workers=workers, scheduler=scheduler, data_root=data_root)
    if model and for_training:
        flags = " and ".join(map(flag, for_training))
        raise InputError(f"--model serves one file and trains nothing, so leave out {flags}.")
    chosen = settings(given(host=host, port=port) | for_training)
    from service import server

    server.serve(chosen, lambda url: say(f"Serving on {url} (Ctrl-C stops it)"), model)


def worker(
    address: Annotated[str, typer.Argument(metavar="ADDR", help="The Dask scheduler to join.")],
    workers: Workers = None,
) -> None:
    """Start workers on this machine and join a Dask cluster.

    \b
    Example:
      promise worker tcp://scheduler:8786 --workers 8
    """
    chosen = settings(given(workers=workers))
    from service import server

    server.run_worker(address, chosen)

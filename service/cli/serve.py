"""`promise serve` and `promise worker`."""

from typing import Annotated

import typer

from service.cli.options import Home, Workers, given, settings
from service.cli.output import say


def serve(
    host: Annotated[
        str | None,
        typer.Option(metavar="ADDR", help="Default: 127.0.0.1. Any other needs PROMISE_TOKEN."),
    ] = None,
    port: Annotated[
        int | None, typer.Option(metavar="N", help="Default: 8000. 0 takes any free port.")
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
    """Run the HTTP API and the dashboard.

    Each option is also an environment variable: PROMISE_PORT, PROMISE_DATA_ROOT and so on.

    \b
    Examples:
      promise serve
      promise serve --port 9000 --workers 4 --data-root /data
    """
    chosen = settings(
        given(
            host=host,
            port=port,
            home=home,
            workers=workers,
            scheduler=scheduler,
            data_root=data_root,
        )
    )
    from service import server

    server.serve(chosen, on_ready=lambda url: say(f"Serving on {url} (Ctrl-C stops it)"))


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

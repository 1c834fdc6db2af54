"""Running the service, or workers for one. `python -m service.server` reads only PROMISE_*."""

import logging
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from pydantic import ValidationError

from promise.contract.errors import PromiseError
from service.processes.launcher import Launcher
from service.settings import Settings
from service.storage.home import Home

if TYPE_CHECKING:
    from fastapi import FastAPI

log = logging.getLogger("service.server")

PRELOAD = "service.jobs.engine:preload"


def serve(
    settings: Settings, on_ready: Callable[[str], None] | None = None, model: Path | None = None
) -> None:
    """Serve until SIGTERM or Ctrl-C. `on_ready` is given the base URL."""
    server = _running_model(model, settings) if model else running(settings, logging.INFO)
    with _until_signal(), server as url:
        if on_ready:
            on_ready(url)
        threading.Event().wait()


@contextmanager
def running(settings: Settings, log_level: int = logging.WARNING) -> Iterator[str]:
    """Serve in the background, giving the base URL. Leaving checkpoints the running jobs."""
    settings.require_token_beyond_loopback()
    with ExitStack() as stack:
        stack.enter_context(Home(settings).locked())
        listener = stack.enter_context(_listen(settings.host, settings.port))
        launcher = stack.enter_context(_launcher(settings))
        # Imported only now, so that these load while the fork server loads its own libraries.
        from service.api.app import create_app
        from service.backend import open_backend
        from service.logs import configure_logging
        from service.storage.store_check import require_writable_store

        configure_logging(level=log_level)
        backend = stack.enter_context(open_backend(settings, launcher))
        require_writable_store(backend.home, backend.database)
        stack.enter_context(_answering(create_app(backend), listener))
        yield _url(listener)


@contextmanager
def _running_model(path: Path, settings: Settings) -> Iterator[str]:
    settings.require_token_beyond_loopback()
    with _listen(settings.host, settings.port) as listener:
        from service.api.model_app import create_model_app
        from service.logs import configure_logging
        from service.predictions.model_cache import load_ready

        configure_logging()
        with _answering(create_model_app(load_ready(path), settings), listener):
            yield _url(listener)


def run_worker(address: str, settings: Settings) -> None:
    """Keep `settings.workers` workers joined to a scheduler, until SIGTERM or Ctrl-C."""
    with _until_signal(), _launcher(settings) as launcher:
        from service.backend import lend_workers
        from service.logs import configure_logging
        from service.storage.store_check import require_readable_store

        configure_logging()
        require_readable_store(settings)
        with lend_workers(address, settings, launcher):
            threading.Event().wait()


def _launcher(settings: Settings) -> closing[Launcher]:
    return closing(Launcher(PRELOAD, settings.start_method, settings.hung_seconds))


@contextmanager
def _until_signal() -> Iterator[None]:
    signals = (signal.SIGINT, signal.SIGTERM)

    def interrupt(received: int, _: object) -> None:
        for number in signals:  # a repeat must not cut the checkpoint short
            signal.signal(number, signal.SIG_IGN)
        log.info("stopping on %s", signal.Signals(received).name)
        raise KeyboardInterrupt

    handlers = {number: signal.signal(number, interrupt) for number in signals}
    try:
        with suppress(KeyboardInterrupt):
            yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)


def _listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family, backlog=2048)
    except OSError as error:
        raise PromiseError(
            f"Cannot listen on {host} port {port}: {error.strerror}. "
            "Choose another --port or --host.",
            code="cannot_listen",
            field="port",
        ) from error
    # Connections inherit this. Without it, a reply's body waits 40 ms behind its headers.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def _url(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


@contextmanager
def _answering(app: "FastAPI", listener: socket.socket) -> Iterator[None]:
    import uvicorn

    config = uvicorn.Config(
        app,
        log_config=None,
        access_log=False,
        lifespan="off",
        ws="none",
        timeout_keep_alive=75,  # longer than clients keep theirs, so they close first
        timeout_graceful_shutdown=1,
    )
    server = uvicorn.Server(config)
    thread = threading.Thread(target=server.run, args=([listener],), name="http", daemon=True)
    thread.start()
    try:
        while not server.started:
            if not thread.is_alive():
                raise PromiseError("The HTTP server did not start. The log says why.")
            time.sleep(0.01)
        yield
    finally:
        server.should_exit = True
        thread.join()


if __name__ == "__main__":
    try:
        # In one write, or a log line from another thread can land before the newline.
        serve(Settings(), lambda url: print(f"Serving on {url}\n", end="", flush=True))
    except (PromiseError, ValidationError) as failure:
        sys.exit(str(failure))

"""Dask's scheduler, workers and clients, set up to stay private and to sleep when idle."""

import asyncio
import os
import socket
import threading
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask
from distributed import Client, Scheduler, Security, Worker, rpc
from distributed.comm import get_address_host_port, unparse_host_port
from distributed.versions import get_versions
from threadpoolctl import threadpool_limits

from promise.contract import records
from promise.contract.errors import InputError
from workers.cluster.health import require_same_dask, until_useless

# Dask always opens an HTTP port, and on every interface unless it is told otherwise.
PRIVATE_HTTP = "127.0.0.1:0"

# Also how long a client tries to win back a scheduler that it has lost.
CONNECT_SECONDS = 5

DASK_CONFIG = {
    "distributed.admin.system-monitor.disk": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.system-monitor.interval": "2s",
    "distributed.admin.tick.cycle": "10s",
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.tick.limit": "30s",
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.scheduler.http.routes": ["distributed.http.health"],
    "distributed.scheduler.work-stealing": False,
    "distributed.worker.http.routes": ["distributed.http.health"],
    "distributed.worker.profile.enabled": False,
}


def prepare_dask() -> None:
    dask.config.set(DASK_CONFIG)
    get_versions()  # every connection calls this, and the first call imports a great deal


@dataclass(frozen=True)
class Cluster:
    """A scheduler's address, and the TLS files that it asks for."""

    address: str
    ca_file: Path | None = None
    cert: Path | None = None
    key: Path | None = None

    def __post_init__(self) -> None:
        try:
            get_address_host_port(self.address)
        except ValueError:
            raise InputError(
                f"{self.address!r} is not a scheduler's address. Write it as tcp://HOST:PORT.",
                field="scheduler",
            ) from None
        if self.address.startswith("tls://") != (self.cert is not None):
            raise InputError(
                "A tls:// scheduler address and the settings PROMISE_TLS_CA_FILE and "
                "PROMISE_TLS_CERT go together: give both or neither.",
                field="scheduler",
            )

    def connect(self) -> Client:
        """Raises OSError while trying again may help."""
        try:
            return Client(
                self.address,
                security=self._security(),
                timeout=CONNECT_SECONDS,
                direct_to_workers=True,
                set_as_default=False,
            )
        except OSError:
            raise
        except Exception as error:
            asyncio.run(require_same_dask(self.address, self._client_arguments()))
            raise OSError(f"it answered with {error!r}") from None

    async def workers(self) -> list[records.Worker]:
        """Empty while the scheduler cannot be reached."""
        arguments = self._client_arguments()
        try:
            async with asyncio.timeout(2), rpc(self.address, connection_args=arguments) as remote:
                identity = await remote.identity(n_workers=-1)
        except OSError:
            return []
        return [
            records.Worker(
                address=address,
                name=str(worker["name"]),
                threads=worker["nthreads"],
                memory_bytes=worker["metrics"].get("memory", 0),
                cpu_percent=worker["metrics"].get("cpu", 0),
            )
            for address, worker in identity["workers"].items()
        ]

    def work(self, name: str, stuck_seconds: float = 120) -> None:
        """Make this process a worker on one core, until it loses its scheduler or gets stuck.

        Threads may be left behind, so the process should then exit without waiting for them.
        """
        for library in ("OMP", "OPENBLAS", "MKL"):
            os.environ[f"{library}_NUM_THREADS"] = "1"
        threadpool_limits(1)
        # asyncio.run would wait for whatever is stuck.
        asyncio.new_event_loop().run_until_complete(self._work(name, stuck_seconds))

    async def _work(self, name: str, stuck_seconds: float) -> None:
        worker = await Worker(
            self.address,
            name=name,
            host=self._facing_address(),  # with none, Dask listens on every interface
            nthreads=1,
            memory_limit=0,  # our caches cannot spill, so a limit could only pause the worker
            security=self._security(),
            dashboard_address=PRIVATE_HTTP,
            death_timeout=stuck_seconds,  # for joining
        )
        await until_useless(worker, stuck_seconds)

    def _facing_address(self) -> str:
        """Ours on the interface that leads to the scheduler. Finding it sends nothing."""
        host, port = get_address_host_port(self.address)
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        with socket.socket(family, socket.SOCK_DGRAM) as probe:
            probe.connect((host, port))
            return unparse_host_port(probe.getsockname()[0])

    def _client_arguments(self) -> dict[str, Any]:
        return self._security().get_connection_args("client")

    def _security(self) -> Security:
        if self.cert is None:
            return Security()
        cert, key = str(self.cert), self.key and str(self.key)
        return Security(
            require_encryption=True,
            tls_ca_file=str(self.ca_file),
            tls_client_cert=cert,
            tls_client_key=key,
            tls_worker_cert=cert,
            tls_worker_key=key,
        )


@contextmanager
def local_scheduler() -> Iterator[Cluster]:
    """A scheduler on loopback. It only introduces engines to workers, so a thread is enough."""
    dask.config.set(DASK_CONFIG)
    started: Future[tuple[Scheduler, asyncio.AbstractEventLoop]] = Future()
    closing = asyncio.Event()

    async def schedule() -> None:
        try:
            scheduler = await Scheduler(
                host="127.0.0.1", port=0, dashboard=False, dashboard_address=PRIVATE_HTTP
            )
        except Exception as error:
            started.set_exception(error)
            return
        started.set_result((scheduler, asyncio.get_running_loop()))
        await closing.wait()
        await scheduler.close()

    thread = threading.Thread(target=lambda: asyncio.run(schedule()), name="dask", daemon=True)
    thread.start()
    scheduler, loop = started.result()
    try:
        yield Cluster(scheduler.address)
    finally:
        loop.call_soon_threadsafe(closing.set)
        thread.join(timeout=5)

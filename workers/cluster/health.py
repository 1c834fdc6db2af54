"""Telling when a worker or a scheduler is of no use, although it still answers."""

import asyncio
import logging
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from distributed import Worker, rpc
from distributed.core import Status
from distributed.versions import get_versions

from promise.contract.errors import PromiseError

log = logging.getLogger(__name__)

_LOOKS = 20
_CLOSING_SECONDS = 2


async def until_useless(worker: Worker, stuck_seconds: float) -> None:
    """Return once the worker has left, or its actors' thread has sat in one call, idle."""
    loop, actors = asyncio.get_running_loop(), worker.executors["actor"]
    probe = loop.run_in_executor(actors, _own_cpu_clock)
    clock, used, still_looks = await asyncio.wait_for(probe, stuck_seconds), 0.0, 0
    finished = asyncio.ensure_future(worker.finished())
    while _is_joined(worker):
        if probe.done():
            probe, still_looks = loop.run_in_executor(actors, _own_cpu_clock), 0
        await asyncio.wait([finished], timeout=stuck_seconds / _LOOKS)
        before = used
        with suppress(OSError):  # a closing worker ends the thread, and its clock with it
            used = clock()
        still_looks = still_looks + 1 if used == before else 0
        if still_looks >= _LOOKS:
            log.warning("a call has been stuck for %g s; making way for another", stuck_seconds)
            return
    await asyncio.wait([finished], timeout=_CLOSING_SECONDS)


def _is_joined(worker: Worker) -> bool:
    ending = worker.status in (Status.closing, Status.closed, Status.failed)
    return not (ending or worker.batched_stream.closed())


def _own_cpu_clock() -> Callable[[], float]:
    """Where a thread has no such clock, one that always moves, so that it never looks stuck."""
    if not hasattr(time, "pthread_getcpuclockid"):
        return time.monotonic
    return partial(time.clock_gettime, time.pthread_getcpuclockid(threading.get_ident()))


async def require_same_dask(address: str, connection_args: dict[str, Any]) -> None:
    """Refuse a scheduler with another release of Dask or Python. One that is silent passes."""
    theirs = ours = _releases(get_versions())
    with suppress(Exception):
        async with asyncio.timeout(5), rpc(address, connection_args=connection_args) as scheduler:
            theirs = _releases(await scheduler.versions())
    if theirs != ours:
        raise PromiseError(
            f"The scheduler at {address} cannot run our work. It has {theirs}, but the server "
            f"has {ours}. Install the same on both.",
            code="version_mismatch",
        )


def _releases(versions: dict[str, Any]) -> str:
    packages = versions["packages"]
    python = ".".join(packages["python"].split(".")[:2])
    return f"dask {packages['dask']} and distributed {packages['distributed']} on Python {python}"

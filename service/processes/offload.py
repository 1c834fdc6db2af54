"""Calls that would hold the web process's GIL for long, made in a child process."""

import asyncio
import pkgutil
import signal
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from promise.contract.errors import PromiseError
from service.failures import describe
from service.processes.launcher import Launcher

Result = TypeVar("Result")

# Each may take a core and many times its request's size in memory. The others wait their turn.
MOST_AT_ONCE = 2


class Offloader:
    """Each has its own threads, so calls to one never wait for calls to another."""

    def __init__(self, launcher: Launcher):
        self._launcher = launcher
        self._threads = ThreadPoolExecutor(MOST_AT_ONCE, "offload")

    async def call(self, function: Callable[..., Result], *arguments: Any) -> Result:
        """`function` must be importable by its name. Any failure is a `PromiseError`."""
        target = f"{function.__module__}:{function.__name__}"
        reply = await asyncio.wrap_future(self._threads.submit(self._run, target, arguments))
        if reply is None:
            raise PromiseError(
                "The server's process for this request was killed. Try again. If that keeps "
                "happening, the usual cause is too little memory on the server.",
                code="crashed",
            )
        result, error = reply
        if error:
            raise PromiseError(**error)
        return result

    def _run(self, target: str, arguments: tuple[Any, ...]) -> Any:
        child = self._launcher.start("request", f"{__name__}:in_child", target, arguments)
        while not child.ended(timeout=1):
            pass
        return child.result


def in_child(target: str, arguments: tuple[Any, ...]) -> tuple[Any, dict[str, Any] | None]:
    signal.signal(signal.SIGTERM, signal.SIG_DFL)  # it has nothing to save
    try:
        return pkgutil.resolve_name(target)(*arguments), None
    except Exception as error:
        return None, describe(error).model_dump()

"""What runs on a Dask worker, and what crosses the wire to it."""

import asyncio
import gc
import threading
import traceback
import weakref
import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from distributed import get_worker

from promise.contract.errors import PromiseError
from promise.features.relu import Relu
from promise.freed_memory import release_freed_memory
from promise.losses.base import Labels, Quadratic
from promise.oracle.shard import Shard
from promise.rows.source import RowSource
from promise.rows.views import View, through
from promise.version import __version__
from workers.redaction import redact
from workers.store.reader import Store


@dataclass(frozen=True)
class Payload:
    """Crosses the wire as one pickle. Dask would take a bare tuple apart, and slowly."""

    content: Any = None
    error: dict[str, Any] | None = None

    def open(self) -> Any:
        if self.error:
            raise PromiseError(**self.error)
        return self.content


def version() -> str:
    """Engine and workers draw the same orders and sketches, so their generators must agree too."""
    rng = np.random.default_rng(0)
    draws = rng.permutation(100).tobytes() + rng.standard_normal(100, np.float32).tobytes()
    return f"{__version__} (NumPy random stream {zlib.crc32(draws):08x})"


def warm_up() -> None:
    """Load the compiled kernel, or compile it, so that a job's first step need not."""
    ones = np.ones((1, 1))
    Relu(1, ones, ones[0]).visit(ones, ones, ones, Labels(Quadratic(), ones, ones[0]), ones)


class StoredRows(NamedTuple):
    """How a worker finds a job's rows."""

    url: str
    store_id: str
    views: Sequence[View]

    def open(self) -> RowSource:
        try:
            store = Store.open(self.url)
            if store.id != self.store_id:
                raise PromiseError("Another dataset lies there.")
        except PromiseError as error:
            raise PromiseError(
                f"cannot see the dataset. {error.message} Every worker needs the datasets at the "
                "same path or URL as the server.",
                code="store_not_visible",
            ) from error
        return through(self.views, store)


def _result_or_error(work: Callable[[], Any]) -> Payload:
    try:
        with np.errstate(over="ignore", invalid="ignore"):
            return Payload(work())
    except PromiseError as error:
        return Payload(error=error.to_json())
    except MemoryError:
        message = "A worker ran out of memory. Give it more, or use fewer features."
        return Payload(error={"message": message, "code": "out_of_memory"})
    except Exception:
        message = redact(f"A worker failed: {traceback.format_exc(limit=-3)}")
        return Payload(error={"message": message, "code": "worker_failed"})


def _give_back(held: ExitStack) -> None:
    held.close()
    gc.collect()  # An idle worker allocates too little to start the collector by itself.
    release_freed_memory()


class Actor(ABC):
    """Its own failures come back inside payloads, so any exception means a lost worker."""

    def version(self) -> str:
        return version()

    def load(self, payload: Payload) -> Payload:
        # Dask drops an actor without a word, and on its event loop, which must not wait.
        self._held = ExitStack()
        self._held.callback(vars(self).clear)
        ending = threading.Thread(target=_give_back, args=[self._held], daemon=True)
        weakref.finalize(self, ending.start).atexit = False
        try:
            self.prepare(*payload.content)
        except PromiseError as error:
            return Payload(error=error.to_json())
        release_freed_memory()
        return Payload()

    def compute(self, payload: Payload) -> Payload:
        return _result_or_error(lambda: self.answer(payload.content))

    @abstractmethod
    def prepare(self, *job: Any) -> None: ...

    @abstractmethod
    def answer(self, request: Any) -> Any: ...


class ShardActor(Actor):
    def prepare(self, *job: Any) -> None:
        rows, objective, room_bytes = job
        self._shard = Shard(objective, rows.open(), room_bytes)
        if not objective.features.is_identity:
            warm_up()

    def answer(self, request: Any) -> Any:
        question, arguments = request
        return question(self._shard, *arguments)

    async def relay(self, payload: Payload) -> Payload:
        """Put a question to several actors, this one among them, and merge their answers."""
        merge, requests = payload.content
        rpc = get_worker().rpc
        calls = (contact.call(rpc, "compute", own) for contact, own in requests)
        replies = await asyncio.gather(*calls)
        return _result_or_error(lambda: merge([reply.open() for reply in replies]))

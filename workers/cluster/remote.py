"""An actor on a Dask worker, whose calls always end in an answer or an error.

Dask's own handle leaves a call pending for ever if the worker has dropped the actor, as it does
when the client's connection to the scheduler breaks.
"""

import asyncio
import pickle
from collections.abc import Coroutine
from concurrent.futures import Future
from typing import Any, NamedTuple

from distributed import Client
from distributed.protocol import to_serialize


class Contact(NamedTuple):
    """All that a client or a worker needs to call an actor."""

    address: str
    key: str

    async def call(self, rpc: Any, method: str, *arguments: Any) -> Any:
        reply = await rpc(self.address).actor_execute(
            actor=self.key, function=method, args=[*map(to_serialize, arguments)], kwargs={}
        )
        if reply["status"] != "OK":
            raise reply["exception"]
        return reply["result"]


class RemoteActor:
    """The actor lives for as long as this object does, or until it is released."""

    def __init__(self, client: Client, address: str, kind: type):
        self._client: Any = client
        # The scheduler unpickles every task. This one it can read without our package.
        self._task = client.submit(
            pickle.loads, pickle.dumps(kind()), actor=True, workers=[address], pure=False
        )
        self.contact = Contact(address, str(self._task.key))

    def created(self, within: float) -> Future[None]:
        return self._start(self._created(within))

    def call(self, method: str, *arguments: Any) -> Future[Any]:
        return self._start(self.contact.call(self._client.rpc, method, *arguments))

    def release(self) -> None:
        self._task.release()

    def _start(self, work: Coroutine[Any, Any, Any]) -> Future[Any]:
        try:
            return asyncio.run_coroutine_threadsafe(work, self._client.loop.asyncio_loop)
        except RuntimeError as error:  # The client is closed.
            work.close()
            failed = Future[Any]()
            failed.set_exception(error)
            return failed

    async def _created(self, within: float) -> None:
        async with asyncio.timeout(within):
            while not self._task.done():
                await asyncio.sleep(0.002)
        if self._task.status == "error":
            raise await self._task.exception(asynchronous=True)
        if self._task.status != "finished":
            raise ConnectionError(f"the actor was {self._task.status}")

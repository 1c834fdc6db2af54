"""A job's actors, one on each live worker, as workers come and go."""

import asyncio
import logging
import math
import threading
import time
from collections.abc import Callable
from concurrent import futures
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any

from distributed import Client

from promise.contract.errors import PromiseError
from promise.training.observer import Interrupted, Observer
from workers.cluster.actor import Payload, version
from workers.cluster.health import require_same_dask
from workers.cluster.live_workers import LiveWorkers
from workers.cluster.remote import RemoteActor
from workers.waits import waiting_for

_log = logging.getLogger(__name__)

_TICK_SECONDS = 0.25
_RETRY_SECONDS = 1.0
_STARTUP_SECONDS = 30.0
CREATION_SECONDS = 30.0
UNREACHED_SECONDS = 60.0
# A call that takes longer is named in `waiting_for`, unless its worker is computing.
SLOW_SECONDS = 20.0


class WorkerLost(Exception):
    """It died, fell silent or took far longer than its peers."""


@dataclass(frozen=True)
class Member:
    address: str
    actor: RemoteActor


def wait_until(ready: Callable[[], object], observer: Observer) -> None:
    """Block until there are workers, and say so if that takes more than a moment."""
    began, told = time.monotonic(), False
    while not ready():
        if observer.should_stop():
            raise Interrupted
        if not told and time.monotonic() - began > 1:
            observer.waiting("workers")
            told = True
        time.sleep(0.05 if told else 0.005)
    if told:
        observer.waiting(None)


class ActorPool:
    def __init__(
        self,
        client: Client,
        live: LiveWorkers,
        job: Payload,
        observer: Observer,
        actor: type,
    ):
        self._client, self._live, self._job, self._observer = client, live, job, observer
        self._actor = actor
        self._members: dict[str, Member] = {}
        self._connectors: dict[str, threading.Thread] = {}
        self._refusals: dict[str, PromiseError] = {}
        self._scheduler_fault: PromiseError | None = None
        self._sought_since: dict[str, float] = {}
        self._under_way = self._closed = False
        self._unanswered_since: float | None = None

    def wait_for_workers(self, expected: int) -> None:
        """Give starting workers a moment: results repeat to the bit only on as many of them."""
        deadline = time.monotonic() + _STARTUP_SECONDS

        def complete() -> bool:
            present = len(self._present())
            wanted = max(expected, len(self._live.alive()), 1)
            return present >= (wanted if time.monotonic() < deadline else 1)

        wait_until(complete, self._observer)
        self._under_way = True

    def members(self) -> list[Member]:
        """At least one, in a steady order, so that each keeps its lanes from step to step."""
        while not (members := self._present()):
            wait_until(self._present, self._observer)
        return members

    def result(self, member: Member, call: Future[Any], overdue: Callable[[], bool]) -> Payload:
        # Time spent on workers that were lost counts too.
        since = self._unanswered_since = self._unanswered_since or time.monotonic()
        told = False

        def give_up() -> bool:
            nonlocal since, told
            if self._observer.should_stop():
                raise Interrupted
            if member.address in self._live.busy:
                since = time.monotonic()
            if not told and time.monotonic() - since > SLOW_SECONDS:
                self._observer.waiting(f"an answer from the worker at {member.address}")
                told = True
            return overdue()

        try:
            with waiting_for(
                "answers from the workers", routine=True, is_work=lambda: bool(self._live.busy)
            ):
                reply = self._await(member.address, call, give_up)
        finally:
            if told:
                self._observer.waiting(None)
        self._unanswered_since = None
        return reply

    def remove(self, member: Member, cause: Exception) -> None:
        """It joins again by itself if it turns out to be alive."""
        if self._members.get(member.address) is member:
            self._members.pop(member.address).actor.release()
            _log.warning("Worker %s is lost (%s); others take its rows", member.address, cause)

    def close(self) -> None:
        """The workers drop the actors now, whoever still holds a member."""
        self._closed = True
        while self._members:
            self._members.popitem()[1].actor.release()

    def _present(self) -> list[Member]:
        alive = self._live.alive()
        members = [self._members[address] for address in alive if address in self._members]
        if self._scheduler_fault and not members:
            raise self._scheduler_fault
        for address in alive:
            connector = self._connectors.get(address)
            if address in self._members:
                self._sought_since.pop(address, None)
            elif refusal := self._refusals.get(address):
                # One misconfigured latecomer should not end a job that others are running.
                if not (self._under_way and members):
                    raise refusal
                if self._connectors.pop(address, None):
                    self._observer.warning(f"{refusal.message} It is left out.")
            else:
                self._warn_if_unreached(address)
                if not (connector and connector.is_alive()) and address not in self._members:
                    connector = threading.Thread(
                        target=self._try_to_connect, args=[address], daemon=True
                    )
                    self._connectors[address] = connector
                    connector.start()
        return members

    def _warn_if_unreached(self, address: str) -> None:
        now = time.monotonic()
        if now - self._sought_since.setdefault(address, now) > UNREACHED_SECONDS:
            self._sought_since[address] = math.inf
            self._observer.warning(
                f"The worker at {address} has joined the scheduler but does not answer the "
                "server. Check that the server can reach that address, or restart the worker."
            )

    def _try_to_connect(self, address: str) -> None:
        try:
            member = self._connect(address)
        except PromiseError as error:
            self._refusals[address] = PromiseError(
                f"The worker at {address} {error.message}", code=error.code
            )
        except Exception as error:
            _log.info("Worker %s could not join yet: %r", address, error)
            time.sleep(_RETRY_SECONDS)
        else:
            if not self._closed:
                self._members[address] = member

    def _connect(self, address: str) -> Member:
        def wait(call: Future[Any]) -> Any:
            return self._await(address, call, lambda: self._closed)

        def mismatch(theirs: str) -> PromiseError:
            return PromiseError(
                f"has {theirs}, but the server has version {version()}. Install the same "
                "promise-train and NumPy on both.",
                code="version_mismatch",
            )

        actor = RemoteActor(self._client, address, self._actor)
        try:
            wait(actor.created(within=CREATION_SECONDS))
        except WorkerLost as lost:
            if isinstance(lost.__cause__, ImportError | AttributeError):
                raise mismatch("no promise-train that fits") from lost
            self._check_scheduler()
            raise
        if (theirs := wait(actor.call("version"))) != version():
            raise mismatch(f"version {theirs}")
        wait(actor.call("load", self._job)).open()
        return Member(address, actor)

    def _check_scheduler(self) -> None:
        """Another release of Dask often works, so it is blamed only once something has failed."""
        scheduler = self._client.scheduler
        try:
            if scheduler and scheduler.address:
                asyncio.run(require_same_dask(scheduler.address, self._client.connection_args))
        except PromiseError as error:
            self._scheduler_fault = error

    def _await(self, address: str, call: Future[Any], give_up: Callable[[], bool]) -> Any:
        try:
            while not futures.wait([call], timeout=_TICK_SECONDS).done:
                if address not in self._live.alive():
                    raise WorkerLost("no heartbeat")
                if give_up():
                    raise WorkerLost("no answer")
        finally:
            call.cancel()  # if it is still under way, this frees its connection
        try:
            return call.result()
        except Exception as error:
            raise WorkerLost(repr(error)) from error

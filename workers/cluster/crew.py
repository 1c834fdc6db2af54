"""A job's actors, one on each live worker, as workers come and go."""

import logging
import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from distributed import Client

from promise.contract.errors import PromiseError
from promise.training.observer import Interrupted, Observer
from workers.cluster.actor import Parcel, ShardActor, version
from workers.cluster.roster import SILENCE_SECONDS, Roster

_log = logging.getLogger(__name__)

_TICK_SECONDS = 0.25
_RETRY_SECONDS = 1.0
_MUSTER_SECONDS = 30.0
UNREACHED_SECONDS = 60.0


class WorkerLost(Exception):
    """It died, fell silent or took far longer than its peers."""


@dataclass(frozen=True)
class Member:
    """`future` keeps the actor alive on its worker."""

    address: str
    actor: Any
    future: Any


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


class Crew:
    """Each `actor` has `version()`, `load(job)` and `compute(parcel)`."""

    def __init__(
        self,
        client: Client,
        roster: Roster,
        job: Parcel,
        observer: Observer,
        actor: type = ShardActor,
    ):
        self._client, self._roster, self._job, self._observer = client, roster, job, observer
        self._actor = actor
        self._members: dict[str, Member] = {}
        self._recruiters: dict[str, threading.Thread] = {}
        self._refusals: dict[str, PromiseError] = {}
        self._sought_since: dict[str, float] = {}
        self._under_way = self._closed = False

    def muster(self, expected: int) -> None:
        """Give starting workers a moment: results repeat to the bit only on as many of them."""
        deadline = time.monotonic() + _MUSTER_SECONDS

        def complete() -> bool:
            present = len(self._present())
            wanted = max(expected, len(self._roster.alive()), 1)
            return present >= (wanted if time.monotonic() < deadline else 1)

        wait_until(complete, self._observer)
        self._under_way = True

    def members(self) -> list[Member]:
        """At least one, in a steady order, so that each keeps its lanes from step to step."""
        while not (members := self._present()):
            wait_until(self._present, self._observer)
        return members

    def result(self, member: Member, call: Any, overdue: Callable[[], bool]) -> Parcel:
        def give_up() -> bool:
            if self._observer.should_stop():
                raise Interrupted
            return overdue()

        return self._await(member.address, call, give_up, _TICK_SECONDS)

    def dismiss(self, member: Member, cause: Exception) -> None:
        """It joins again by itself if it turns out to be alive."""
        if self._members.pop(member.address, None):
            _log.warning("Worker %s is lost (%s); others take its rows", member.address, cause)

    def close(self) -> None:
        self._closed = True
        self._members.clear()

    def _present(self) -> list[Member]:
        alive = self._roster.alive()
        members = [self._members[address] for address in alive if address in self._members]
        for address in alive:
            recruiter = self._recruiters.get(address)
            if address in self._members:
                self._sought_since.pop(address, None)
            elif refusal := self._refusals.get(address):
                # One misconfigured latecomer should not end a job that others are running.
                if not (self._under_way and members):
                    raise refusal
                if self._recruiters.pop(address, None):
                    self._observer.warning(f"{refusal.message} It is left out.")
            else:
                self._warn_if_unreached(address)
                if not (recruiter and recruiter.is_alive()) and address not in self._members:
                    recruiter = threading.Thread(target=self._recruit, args=[address], daemon=True)
                    self._recruiters[address] = recruiter
                    recruiter.start()
        return members

    def _warn_if_unreached(self, address: str) -> None:
        now = time.monotonic()
        if now - self._sought_since.setdefault(address, now) > UNREACHED_SECONDS:
            self._sought_since[address] = math.inf
            self._observer.warning(
                f"The worker at {address} has joined the scheduler but does not answer the "
                "server. Check that the server can reach that address, or restart the worker."
            )

    def _recruit(self, address: str) -> None:
        try:
            member = self._hire(address)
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

    def _hire(self, address: str) -> Member:
        def wait(call: Any, tick: float = _TICK_SECONDS) -> Any:
            return self._await(address, call, lambda: self._closed, tick)

        def mismatch(theirs: str) -> PromiseError:
            return PromiseError(
                f"has {theirs}, but the server has version {version()}. Install the same "
                "promise-train and NumPy on both.",
                code="version_mismatch",
            )

        # An actor's handle binds to whichever client is current when it arrives.
        with self._client.as_current():
            future = self._client.submit(self._actor, actor=True, workers=[address], pure=False)
            while not (future.done() or self._closed) and address in self._roster.alive():
                time.sleep(0.002)
            try:
                # Not in ticks: a timeout would cut the handle's transfer short.
                actor = wait(future, tick=SILENCE_SECONDS)
            except WorkerLost as lost:
                if isinstance(lost.__cause__, ImportError | AttributeError):
                    raise mismatch("no promise-train that fits") from lost
                raise
        if (theirs := wait(actor.version())) != version():
            raise mismatch(f"version {theirs}")
        wait(actor.load(self._job)).open()
        return Member(address, actor, future)

    def _await(self, address: str, call: Any, give_up: Callable[[], bool], tick: float) -> Any:
        while True:
            try:
                return call.result(timeout=tick)
            except TimeoutError:
                pass
            except Exception as error:
                raise WorkerLost(repr(error)) from error
            if address not in self._roster.alive():
                raise WorkerLost("no heartbeat")
            if give_up():
                raise WorkerLost("no answer")

"""Keeps one piece of each kind of work under way, and watches it as a user would."""

import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import httpx

from benchmarks.network_faults.deployment import Deployment
from benchmarks.network_faults.work import Record, Work

MOST_SILENT_SECONDS = 60
POLL_SECONDS = 0.5
UNDER_WAY = ("importing", "running")


@dataclass
class Piece:
    """`advances` counts the changes in how far it is. A change of status is not one."""

    path: str
    variant: str
    status: str = "queued"
    reached: object = (0, None, None)
    advances: int = 0
    silent_seconds: float = 0.0

    def saw(self, record: Record | None, seconds: float) -> None:
        """`seconds` have passed since the last look. None is a server that did not answer."""
        self.silent_seconds += seconds
        if record is None:
            return
        point = (record.get("result") or {}).get("seq")
        reached = record["progress"], record.get("rows") or None, point
        if reached != self.reached or record["waiting_for"]:
            self.silent_seconds = 0.0
        self.advances += reached != self.reached
        self.status, self.reached = record["status"], reached


class Watch:
    """The first run of each variant is taken as the unbroken one."""

    def __init__(self, deployment: Deployment, works: list[Work]):
        self._deployment, self._works = deployment, works
        self._started: Counter[str] = Counter()
        self._unbroken: dict[tuple[str, str], Any] = {}
        self._failure: Exception | None = None
        self.pieces: dict[Work, Piece] = {}
        self.starting = True
        self.matched: Counter[str] = Counter()
        self.reasons: set[str] = set()
        self.problems: list[str] = []
        self.longest_silence = 0.0

    @contextmanager
    def running(self) -> Iterator[None]:
        done = threading.Event()
        thread = threading.Thread(target=self._run, args=[done])
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join()

    def has_unbroken_runs(self) -> bool:
        self._check()
        if self.problems:
            raise RuntimeError(f"An unbroken run failed: {self.problems}")
        return len(self._unbroken) == sum(len(work.variants) for work in self._works)

    def all_under_way(self) -> bool:
        self._check()
        return sum(p.status in UNDER_WAY for p in self.pieces.copy().values()) == len(self._works)

    def all_advanced(self, marks: list[tuple[Piece, int]]) -> bool:
        self._check()
        current = [id(piece) for piece in self.pieces.copy().values()]
        return all(piece.advances > mark or id(piece) not in current for piece, mark in marks)

    def marks(self) -> list[tuple[Piece, int]]:
        return [(piece, piece.advances) for piece in self.pieces.copy().values()]

    def is_idle(self) -> bool:
        self._check()
        return not self.pieces

    def _check(self) -> None:
        if self._failure:
            raise self._failure

    def _run(self, done: threading.Event) -> None:
        looked = dict.fromkeys(self._works, time.monotonic())
        try:
            while not done.wait(POLL_SECONDS):
                for work in self._works:
                    held = self._deployment.server_held
                    record = None if held else self._record(work)
                    seconds = time.monotonic() - looked[work]
                    looked[work] += seconds
                    # A server that we hold down cannot speak, so that time is not counted.
                    if not (held or self._deployment.server_held):
                        self._tend(work, record, seconds)
        except Exception as error:
            self._failure = error

    def _record(self, work: Work) -> Record | None:
        if work not in self.pieces:
            return None
        try:
            reply = self._deployment.http.get(self.pieces[work].path, timeout=1)
        except httpx.TransportError:
            return None
        return reply.raise_for_status().json()

    def _tend(self, work: Work, record: Record | None, seconds: float) -> None:
        if piece := self.pieces.get(work):
            self.longest_silence = max(self.longest_silence, piece.silent_seconds + seconds)
            piece.saw(record, seconds)
            if record and record["waiting_for"]:
                self.reasons.add(record["waiting_for"])
        with self._deployment.hands_off:
            if self._deployment.server_held:
                return
            if piece and record and record["status"] not in ("queued", *UNDER_WAY):
                self._judge(work, piece, record)
                del self.pieces[work]
            if work not in self.pieces and self.starting:
                number = self._started[work.name]
                variant = work.variants[number % len(work.variants)]
                self.pieces[work] = Piece(work.start(variant, number), variant)
                self._started[work.name] += 1

    def _judge(self, work: Work, piece: Piece, record: Record) -> None:
        if record["status"] not in ("ready", "succeeded"):
            self.problems.append(f"{piece.path} is {record['status']}: {record['error']}")
            return
        outcome, key = work.outcome(piece.path, record), (work.name, piece.variant)
        if key not in self._unbroken:
            self._unbroken[key] = outcome
        elif problems := work.problems(outcome, self._unbroken[key]):
            self.problems += [f"{piece.path}: {problem}" for problem in problems]
        else:
            self.matched[work.name] += 1

"""A run's wall clock across restarts, and how much of it each activity took."""

import time
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager


class Clock:
    def __init__(self, elapsed: float = 0.0):
        self._origin = time.monotonic() - elapsed
        self.spent: defaultdict[str, float] = defaultdict(float)

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._origin

    @contextmanager
    def timing(self, activity: str) -> Iterator[None]:
        start = time.monotonic()
        try:
            yield
        finally:
            self.spent[activity] += time.monotonic() - start

    def readings(self) -> dict[str, float]:
        return {**self.spent, "total": self.seconds}

    def continue_from(self, readings: Mapping[str, float]) -> None:
        self.spent.update(readings)
        self._origin = min(self._origin, time.monotonic() - self.spent.pop("total", 0.0))

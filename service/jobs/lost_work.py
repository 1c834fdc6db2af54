"""How much of an engine's time must be spent again, if its job is paused now."""

import time
from pathlib import Path


class LostWork:
    def __init__(self, checkpoints: Path):
        self._checkpoints, self._earlier = checkpoints, set(checkpoints.rglob("*.npz"))
        self._began = time.time()
        self._first_step: float | None = None
        self._searched_until = self._last_step = self._began

    def searching(self) -> None:
        self._searched_until = time.time()

    def stepped(self) -> None:
        self._last_step = time.time()
        self._first_step = self._first_step or self._last_step

    def seconds(self) -> float:
        """In training, the set-up and the step under way. In a search, the unfinished tasks."""
        if self._first_step:
            return self._first_step - self._searched_until + time.time() - self._last_step
        saved = set(self._checkpoints.rglob("*.npz")) - self._earlier
        return time.time() - max([self._began, *(path.stat().st_mtime for path in saved)])

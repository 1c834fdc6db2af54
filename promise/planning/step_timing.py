"""How long a step takes on a cluster. benchmarks/steps.py fits it; `auto` sizes batches by it."""

import math
from dataclasses import dataclass

# Messages to this many cost little, and a request for a sketch is heavier than its rows suggest.
_ALWAYS_USEFUL = 8


def group_size(workers: int) -> int:
    """Of the groups that one worker answers for. Two levels of this size need fewest messages."""
    return 1 if workers <= _ALWAYS_USEFUL else math.isqrt(workers - 1) + 1


def messages(workers: int) -> int:
    """Those that a step waits for in turn: the engine's, and then a relay's."""
    size = group_size(workers)
    return -(-workers // size) + (size if size > 1 else 0)


@dataclass(frozen=True)
class StepTiming:
    """fixed + per_message messages(W) + engine_per_row b + worker_per_row b / W, in any one unit.

    `fixed` is a round trip and applying the preconditioner, `per_message` the handling of one
    call and its reply, and `engine_per_row` the engine's work on the scalar table.
    """

    fixed: float
    per_message: float
    engine_per_row: float
    worker_per_row: float

    def terms(self, batch_size: int, workers: int) -> dict[str, float]:
        return {
            "the round trip and the preconditioner": self.fixed,
            "messages": self.per_message * messages(workers),
            "the engine's table": self.engine_per_row * batch_size,
            "making features": self.worker_per_row * batch_size / workers,
        }

    def step(self, batch_size: int, workers: int) -> float:
        return sum(self.terms(batch_size, workers).values())

    def batch_size(self, workers: int, work_per_wait: float) -> float:
        """The batch at which workers compute this many times longer than overheads idle them."""
        overhead = self.fixed + self.per_message * messages(workers)
        return work_per_wait * overhead * workers / self.worker_per_row

    def useful_workers(self, batch_size: int, workers: int) -> int:
        """No more than make the step shortest: more of them take more messages."""
        # Messages grow as 2 sqrt(W), so the step is shortest at this W.
        best = round((self.worker_per_row * batch_size / self.per_message) ** (2 / 3))
        return min(workers, max(best, _ALWAYS_USEFUL))

"""How long a step takes on a cluster. benchmarks/steps.py fits it; `auto` sizes batches by it."""

import math
from dataclasses import dataclass

# Messages to this many cost little, and a request for a sketch is heavier than its rows suggest.
_ALWAYS_USEFUL = 8


@dataclass(frozen=True)
class StepTiming:
    """fixed + per_worker W + engine_per_row b + worker_per_row b / W, in any one unit.

    `fixed` is a round trip and applying the preconditioner, `per_worker` the engine's handling
    of one message, and `engine_per_row` its work on the scalar table.
    """

    fixed: float
    per_worker: float
    engine_per_row: float
    worker_per_row: float

    def terms(self, batch_size: int, workers: int) -> dict[str, float]:
        return {
            "the round trip and the preconditioner": self.fixed,
            "the engine's messages": self.per_worker * workers,
            "the engine's table": self.engine_per_row * batch_size,
            "making features": self.worker_per_row * batch_size / workers,
        }

    def step(self, batch_size: int, workers: int) -> float:
        return sum(self.terms(batch_size, workers).values())

    def batch_size(self, workers: int, work_per_wait: float) -> float:
        """The batch at which workers compute this many times longer than overheads idle them."""
        overhead = self.fixed + self.per_worker * workers
        return work_per_wait * overhead * workers / self.worker_per_row

    def useful_workers(self, batch_size: int, workers: int) -> int:
        """No more than make the step shortest: each one costs the engine a message."""
        best = round(math.sqrt(self.worker_per_row * batch_size / self.per_worker))
        return min(workers, max(best, _ALWAYS_USEFUL))

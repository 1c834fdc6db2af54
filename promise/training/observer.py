"""How a run talks to whoever started it."""

from promise.contract.jobs import TrainingSpec
from promise.contract.records import Point


class Observer:
    """Ignores everything and never interrupts; override what you need."""

    def resolved(self, spec: TrainingSpec) -> None:
        """Choices were filled in. The call before the first step has all of them."""

    def point(self, point: Point) -> None:
        """A new point. A resumed run repeats the points made since its checkpoint."""

    def warning(self, message: str) -> None:
        """Something that the user should know. A resumed run may repeat it."""

    def waiting(self, reason: str | None) -> None:
        """The run cannot go on, and why; None once it can."""

    def should_stop(self) -> bool:
        """Asked often. True makes the run save a checkpoint and raise `Interrupted`."""
        return False


class Interrupted(Exception):
    """The observer asked the run to stop."""

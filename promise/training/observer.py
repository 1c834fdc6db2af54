"""How a job talks to whoever started it."""

from collections.abc import Callable

from promise.contract.records import PathPoint, Pilot, Point
from promise.model.fitted import Model
from promise.planning.plan import Plan


class Observer:
    """Ignores everything and never interrupts; override what you need."""

    def preparing(self, pilot: Pilot) -> None:
        """How far the work before training has got: the search for a model or a penalty."""

    def expects(self, share: float) -> None:
        """The work before training will take about this share of the job's time."""

    def chose(self, sentence: str) -> None:
        """Something was chosen for the user. A resumed job may repeat it."""

    def concluded(self, subject: str, rest: str) -> None:
        """A choice made after training. An extended job's replaces that of the same `subject`."""

    def searched(self, path: list[PathPoint]) -> None:
        """The validation loss of each penalty tried."""

    def planned(self, plan: Plan) -> None:
        """Choices were filled in. The call before the first step has all of them."""

    def point(self, point: Point) -> None:
        """A new point. A resumed run repeats the points made since its checkpoint."""

    def stepped(self, epoch: float) -> None:
        """A step is done. On many rows, points are minutes apart."""

    def saved(self, model: Callable[[], Model]) -> None:
        """A checkpoint was written; `model()` is the model that the last point measured."""

    def warning(self, message: str) -> None:
        """Something that the user should know. A resumed run may repeat it."""

    def waiting(self, reason: str | None) -> None:
        """The run cannot go on, and why; None once it can."""

    def should_stop(self) -> bool:
        """Asked often. True makes the run save a checkpoint and raise `Interrupted`."""
        return False


class Interrupted(Exception):
    """The observer asked the run to stop."""

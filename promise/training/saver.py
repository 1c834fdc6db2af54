"""When a run is saved, and whether what was saved belongs to it."""

from collections.abc import Callable

from promise.contract.errors import PromiseError
from promise.features.base import FeatureMap
from promise.rows.blocks import Array
from promise.training.checkpoint import Basis, Checkpoints
from promise.training.clock import Clock
from promise.training.state import RunState

# Short epochs skip checkpoints until saving would be no more than this share of the time.
_CHECKPOINT_SHARE = 0.02


class Saver:
    """A resumed run keeps the centring that it began with, so `centred` may differ from asked."""

    def __init__(self, checkpoints: Checkpoints, features: FeatureMap, centred: bool):
        self._checkpoints = checkpoints
        self._state, basis, self._spent, self._damaged = checkpoints.restore()
        self.centred = basis.centred if self._state else centred
        self.on_save: Callable[[Array], None] = lambda weights: None
        self._basis = Basis(features.fingerprint(), self.centred)
        self._saved_at = self._save_seconds = 0.0
        if basis.features not in (None, self._basis.features):
            raise PromiseError(
                "The checkpoint belongs to other features than this job makes now, as another "
                "NumPy or machine can cause. Resume where the job began, or submit it again.",
                code="checkpoint_mismatch",
            )

    def resume(self, clock: Clock, warn: Callable[[str], None]) -> RunState | None:
        state, self._state = self._state, None
        for name in self._damaged:
            before = f"step {state.step}" if state else "the start"
            warn(f"Checkpoint {name} is damaged; training went back to {before}.")
        clock.continue_from(self._spent)
        self._saved_at = clock.seconds
        return state

    def is_due(self, clock: Clock, ends_epoch: bool) -> bool:
        waited = clock.seconds - self._saved_at
        cheap = ends_epoch and waited * _CHECKPOINT_SHARE >= self._save_seconds
        return cheap or waited >= self._checkpoints.interval

    def save(self, state: RunState, clock: Clock, measured: Array | None) -> None:
        """`on_save` gets `measured`, the last point's weights, whose scores are known."""
        began = clock.seconds
        with clock.timing("checkpoint"):
            self._checkpoints.save(state, self._basis, clock.readings())
            if measured is not None:
                self.on_save(measured)
        self._saved_at = clock.seconds
        self._save_seconds = self._saved_at - began

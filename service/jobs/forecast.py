"""How much of a job is done and how long the rest will take, over its search and its training."""

from promise.contract.records import Job, Point
from promise.planning.plan import Plan

# Of a job's time, until its search says otherwise.
_USUAL_SEARCH_SHARE = 0.6
# The pace of less of a search than this says little.
_LEAST_SEARCHED = 0.02
# A fit that has not converged yet is likelier to be a long one, so a second spent takes only
# this much off its expected time, and it always needs this much more of what it has had.
_COUNTDOWN, _OVERRUN = 0.7, 0.4
# Only success fills the bar of a job whose end is a guess.
_MOST_PROGRESS = 0.99


class Forecast:
    """`searching` and `training` give the progress, which never falls, and the seconds left.

    `first` is the job's first point, if it has run before.
    """

    def __init__(self, job: Job, first: Point | None):
        self.search_share = _USUAL_SEARCH_SHARE
        self.epoch = job.result.epoch if job.result else 0.0
        self._progress = job.progress
        self._limit: float | None = job.spec.get("max_seconds")
        self._searched = job.pilot.progress if job.pilot else None
        self._search_began = 0.0
        self._began = first.seconds if first else None
        # The epoch and the seconds from which the pace counts.
        self._start = (first.epoch, first.seconds) if first else None
        self._seconds = job.seconds or 0.0

    def searching(self, searched: float, seconds: float) -> tuple[float, float | None]:
        if self._searched is None:
            self._searched, self._search_began = 0.0, seconds
        # A resumed search goes over old ground first.
        before, self._searched = self._searched, max(self._searched, searched)
        share = self.search_share
        self._fill(share * (self._searched - before), share * (1 - self._searched) + 1 - share)
        if self._searched < _LEAST_SEARCHED:
            return self._progress, None
        spent = seconds - self._search_began
        left = spent / (share * self._searched) - spent
        return self._progress, max(0.0, min(left, self._limit - seconds)) if self._limit else left

    def training(
        self, plan: Plan, epoch: float, seconds: float, built: float | None = None
    ) -> tuple[float, float | None]:
        """`built` is the time that preconditioners took since the last point, if it is known."""
        if self._began is None:
            self._began = self._seconds = seconds
        if self._start is None and epoch > 0:  # The first step also builds the preconditioner.
            self._start = (epoch, seconds) if built is None else (0.0, self._began + built)
        first_epoch, first_seconds = self._start or (epoch, seconds)
        estimates = [plan.max_seconds - seconds] if plan.max_seconds else []
        if epoch > first_epoch:
            pace = (seconds - first_seconds) / (epoch - first_epoch)
            estimates.append(pace * (plan.epochs - epoch))
        if self._searched is not None and (plan.tolerance or epoch <= first_epoch):
            spent = seconds - self._began
            expected = (self._began - self._search_began) * (1 / self.search_share - 1)
            estimates.append(max(expected - _COUNTDOWN * spent, _OVERRUN * spent))
        left = max(0.0, min(estimates)) if estimates else None

        if self._searched is None:
            # The share of the nearest limit. A job that converges ends before it gets there.
            by_time = seconds / plan.max_seconds if plan.max_seconds else 0.0
            self._progress = min(1.0, max(self._progress, epoch / plan.epochs, by_time))
        elif left is not None:
            self._fill(seconds - self._seconds, left)
        self.epoch, self._seconds = max(self.epoch, epoch), max(self._seconds, seconds)
        return self._progress, left

    def _fill(self, done: float, left: float) -> None:
        """Share the rest of the bar between what was just done and what is left.

        A changed estimate then changes the bar's speed, and never its place.
        """
        if done > 0:
            filled = self._progress + (1 - self._progress) * done / (done + left)
            self._progress = max(self._progress, min(filled, _MOST_PROGRESS))

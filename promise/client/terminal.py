"""Progress and results for people to read, with users' text kept as text."""

import re
import sys
import time
from datetime import timedelta
from typing import TYPE_CHECKING, Self

if TYPE_CHECKING:
    from promise.contract.records import Job, Point

# Control codes, line separators, and the marks that reorder text from right to left.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
SECONDS_BETWEEN_LINES = 2.0


def printable(text: str) -> str:
    """One line that cannot move the cursor or recolour a terminal."""
    return _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], text)


def duration(seconds: float) -> str:
    return f"{seconds:.1f} s" if seconds < 60 else str(timedelta(seconds=round(seconds)))


def metrics(point: "Point") -> dict[str, str]:
    """The point's measures of fit, by name; the training loss only when nothing is held out."""
    values = {
        "test loss": (point.test_loss, ".6g"),
        "AUC": (point.test_auc, ".4f"),
        "accuracy": (point.test_accuracy, ".2%"),
        "RMSE": (point.test_rmse, ".6g"),
        "train loss": (point.train_loss if point.test_loss is None else None, ".6g"),
    }
    return {
        name: format(value, style) for name, (value, style) in values.items() if value is not None
    }


class ProgressDisplay:
    """A bar on a terminal or in a notebook, and a plain line now and then in a pipe.

    It writes to standard error, which leaves standard output to the result.
    """

    def __init__(self, title: str):
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn
        from rich.table import Column

        self._title = printable(title)
        self._started = time.monotonic()
        self._line_due = 0.0
        self._line = self._printed = ""
        self._first_fraction: float | None = None
        console = Console(stderr=True)
        self._live = console.is_interactive or console.is_jupyter
        self._bar = Progress(
            TextColumn("{task.description}", markup=False),
            BarColumn(bar_width=16),
            TaskProgressColumn(),
            TextColumn("{task.fields[detail]}", markup=False, table_column=Column()),
            console=console,
            refresh_per_second=4,
            redirect_stdout=False,
        )
        self._task = self._bar.add_task(self._title, total=1, detail="")

    def __enter__(self) -> Self:
        if self._live:
            self._bar.start()
        return self

    def __exit__(self, *exception: object) -> None:
        if self._live:
            self._bar.stop()
        else:
            self._print_line()

    def show(self, fraction: float, detail: str = "", seconds_left: float | None = None) -> None:
        left = f"{duration(seconds_left)} left" if seconds_left and fraction < 1 else ""
        detail = ", ".join(part for part in (printable(detail), left) if part)
        self._bar.update(self._task, completed=fraction, detail=detail)
        self._line = f"{self._title}: {fraction:.0%} {detail}".rstrip()
        if not self._live and time.monotonic() >= self._line_due:
            self._print_line()

    def show_steady(self, fraction: float, detail: str = "") -> None:
        """For work that advances at an even pace, so that the pace tells the time left."""
        if self._first_fraction is None or fraction < self._first_fraction:
            self._first_fraction, self._started = fraction, time.monotonic()
        done = fraction - self._first_fraction
        spent = time.monotonic() - self._started
        self.show(fraction, detail, spent * (1 - fraction) / done if done else None)

    def show_job(self, job: "Job") -> None:
        detail: str = job.status
        if job.waiting_for:
            place = f" (number {job.place} in the queue)" if job.place else ""
            detail = f"waiting: {job.waiting_for}{place}"
        elif job.result:
            leading = [f"{name} {value}" for name, value in metrics(job.result).items()][:1]
            epoch = [] if job.is_trees_alone else [f"epoch {job.result.epoch:.2f}"]
            detail = ", ".join(epoch + leading) or detail
        elif job.pilot and job.status == "running":
            detail = job.pilot.stage
            if job.pilot.boosting:
                best = min(job.pilot.boosting, key=lambda point: point.loss)
                detail += f", validation loss {best.loss:.6g} at {best.trees:,} trees"
        if job.seconds is not None and job.status == "running":
            detail += f", {duration(job.seconds)} so far"
        if job.seconds_left and job.seconds_left_is_limit:
            self.show(job.progress, f"{detail}, at most {duration(job.seconds_left)} left")
        else:
            self.show(job.progress, detail, job.seconds_left)

    def _print_line(self) -> None:
        if self._line != self._printed:
            print(self._line, file=sys.stderr, flush=True)
            self._printed = self._line
            self._line_due = time.monotonic() + SECONDS_BETWEEN_LINES

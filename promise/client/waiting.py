"""Watching an import, a job or a scoring until it ends."""

import time
from collections.abc import Callable
from contextlib import nullcontext
from typing import TypeVar

from promise.client.terminal import ProgressDisplay
from promise.contract.errors import PromiseError
from promise.contract.records import Dataset, Job, Scoring

Watched = TypeVar("Watched", Job, Dataset, Scoring)
UNFINISHED = ("importing", "queued", "running")
POLL_SECONDS = 0.25


def await_success(look: Callable[[], Watched], progress: bool, timeout: float | None) -> Watched:
    ended = _poll(look, progress, timeout)
    if isinstance(ended, Job) and ended.status == "cancelled":
        raise PromiseError(f"Job {ended.id} was cancelled.", code="cancelled")
    if ended.error:
        raise PromiseError(**ended.error.model_dump())
    return ended


def _poll(look: Callable[[], Watched], progress: bool, timeout: float | None) -> Watched:
    started, state = time.monotonic(), look()
    with ProgressDisplay(_title(state)) if progress else nullcontext() as display:
        while True:
            if display:
                _show(display, state)
            if state.status not in UNFINISHED:
                return state
            if timeout is not None and time.monotonic() - started >= timeout:
                raise PromiseError(
                    f"Still {state.status} after {timeout:g} s; the server carries on.",
                    code="timeout",
                )
            time.sleep(POLL_SECONDS)
            state = look()


def _show(display: ProgressDisplay, state: Job | Dataset | Scoring) -> None:
    if isinstance(state, Job):
        display.show_job(state)
    elif state.waiting_for:
        display.show(state.progress, f"waiting: {state.waiting_for}")
    else:
        detail = f"{state.rows:,} rows" if isinstance(state, Scoring) else ""
        display.show(state.progress, detail, state.seconds_left)


def _title(state: Job | Dataset | Scoring) -> str:
    if isinstance(state, Dataset):
        return f"Importing {state.name}"
    if isinstance(state, Scoring):
        return "Scoring"
    return f"Training {(state.spec.get('name') or '')[:24]}".rstrip()

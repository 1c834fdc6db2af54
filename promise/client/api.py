"""The service's HTTP API, from Python."""

import io
import os
import time
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypeVar
from urllib.parse import quote

from promise.client.connection import Connection, default_url
from promise.client.terminal import ProgressDisplay
from promise.contract.datasets import DatasetSpec, ImportOptions
from promise.contract.errors import InputError, PromiseError
from promise.contract.fields import Request
from promise.contract.jobs import JobSpec
from promise.contract.records import Dataset, DatasetPage, Job, JobPage, Point, PointPage
from promise.contract.validation import validated

if TYPE_CHECKING:
    from promise.model.fitted import Model

Watched = TypeVar("Watched", Job, Dataset)
UNFINISHED = ("importing", "queued", "running")
POLL_SECONDS = 0.25
_UPLOAD_BLOCK = 1 << 20


class Client:
    """Talks to a server at `url` (default: PROMISE_SERVER, else http://127.0.0.1:8000).

    `token` defaults to PROMISE_TOKEN. When the server stops answering, requests that cannot
    take effect twice are tried again for `retry_seconds`. Every failure is a `PromiseError`.
    """

    def __init__(
        self, url: str | None = None, *, token: str | None = None, retry_seconds: float = 60
    ):
        token = os.environ.get("PROMISE_TOKEN") if token is None else token
        self._server = Connection(url or default_url(), token, retry_seconds)
        self.url = self._server.url

    def __repr__(self) -> str:
        return f"Client({self.url!r})"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._server.close()

    def add_dataset(
        self, name: str, source: str | os.PathLike[str] | None = None, **options: Any
    ) -> Dataset:
        """Start importing a path, glob or URL that the server can read, or `simulate={...}`."""
        fields = {"name": name, "source": source and os.fspath(source), **options}
        return self._server.record(
            Dataset, "POST", "/v1/datasets", json=_as_sent(DatasetSpec, fields)
        )

    def upload_dataset(
        self,
        name: str,
        path: str | os.PathLike[str],
        *,
        progress: Callable[[float], None] | None = None,
        **options: Any,
    ) -> Dataset:
        """Send a local file and start importing it. `progress` gets the fraction sent."""
        query = _as_sent(ImportOptions, options)
        try:
            with Path(path).open("rb") as file:
                size = os.fstat(file.fileno()).st_size

                def blocks() -> Iterator[bytes]:
                    file.seek(0)
                    while block := file.read(_UPLOAD_BLOCK):
                        yield block
                        if progress:
                            progress(file.tell() / size)

                return self._server.record(
                    Dataset,
                    "PUT",
                    _dataset_path(name),
                    params=query,
                    body=blocks,
                    headers={"Content-Length": str(size)},
                )
        except OSError as error:
            raise InputError(
                f"Cannot upload {path}: {error.strerror}.", code="source_not_found", field="path"
            ) from None

    def dataset(self, name: str) -> Dataset:
        return self._server.record(Dataset, "GET", _dataset_path(name))

    def datasets(self) -> Iterator[Dataset]:
        """Every dataset, newest first."""
        for page in self._pages(DatasetPage, "/v1/datasets"):
            yield from page.datasets

    def wait_for_dataset(
        self, name: str, *, progress: bool = False, timeout: float | None = None
    ) -> Dataset:
        """Return the dataset once it is ready; raise the import's error if it fails."""
        dataset = _poll(lambda: self.dataset(name), progress, timeout)
        if dataset.error:
            raise PromiseError(**dataset.error.model_dump())
        return dataset

    def delete_dataset(self, name: str) -> None:
        self._server.send("DELETE", _dataset_path(name))

    def submit(self, dataset: str, **spec: Any) -> Job:
        """Queue a job. The keywords are the fields of the job request."""
        return self._server.record(
            Job,
            "POST",
            "/v1/jobs",
            json=_as_sent(JobSpec, {"dataset": dataset, **spec}),
            headers={"Idempotency-Key": uuid.uuid4().hex},
            repeatable=True,
        )

    def job(self, job: Job | str) -> Job:
        return self._server.record(Job, "GET", _job_path(job))

    def jobs(self) -> Iterator[Job]:
        """Every job, newest first."""
        for page in self._pages(JobPage, "/v1/jobs"):
            yield from page.jobs

    def wait(self, job: Job | str, *, progress: bool = False, timeout: float | None = None) -> Job:
        """Return the job once it has succeeded; raise if it fails or is cancelled."""
        ended = _poll(lambda: self.job(job), progress, timeout)
        if ended.status == "cancelled":
            raise PromiseError(f"Job {ended.id} was cancelled.", code="cancelled")
        if ended.error:
            raise PromiseError(**ended.error.model_dump())
        return ended

    def points(self, job: Job | str, *, follow: bool = False) -> Iterator[Point]:
        """The job's curve so far or, with `follow`, each point as it comes until the job ends."""
        after = 0
        while True:
            # Asked before the points are, so that none can arrive after the last look.
            more_to_come = follow and self.job(job).status in UNFINISHED
            while True:
                page = self._server.record(
                    PointPage, "GET", f"{_job_path(job)}/metrics", params={"after": after}
                )
                if not page.points:
                    break
                yield from page.points
                after = page.next
            if not more_to_come:
                return
            time.sleep(POLL_SECONDS)

    def cancel(self, job: Job | str) -> Job:
        return self._server.record(Job, "POST", f"{_job_path(job)}/cancel", repeatable=True)

    def resume(self, job: Job | str, *, epochs: int | None = None) -> Job:
        """Continue a cancelled or failed job, or extend a finished one to `epochs` in all."""
        body = {} if epochs is None else {"epochs": epochs}
        path = f"{_job_path(job)}/resume"
        return self._server.record(Job, "POST", path, json=body, repeatable=True)

    def delete_job(self, job: Job | str) -> None:
        self._server.send("DELETE", _job_path(job))

    def download_model(self, job: Job | str, path: str | os.PathLike[str]) -> None:
        from promise.files import atomic_write  # loads NumPy, which most calls do without

        content = self._model_file(job)
        with atomic_write(path) as file:
            file.write(content)

    def model(self, job: Job | str) -> "Model":
        """The job's model, ready to predict in this process."""
        from promise.model.fitted import load_model

        return load_model(io.BytesIO(self._model_file(job)))

    def _model_file(self, job: Job | str) -> bytes:
        return self._server.send("GET", f"{_job_path(job)}/model").content

    def _pages(self, kind: type[JobPage | DatasetPage], path: str) -> Iterator[Any]:
        query: dict[str, str] = {}
        while True:
            page = self._server.record(kind, "GET", path, params=query)
            yield page
            if page.next is None:
                return
            query = {"cursor": page.next}


def _as_sent(kind: type[Request], fields: Mapping[str, Any]) -> dict[str, Any]:
    return validated(kind, fields).model_dump(mode="json", exclude_unset=True, exclude_none=True)


def _segment(name: str) -> str:
    if not name.strip("."):
        raise InputError(f"{name!r} is not the name of a dataset or the id of a job.")
    return quote(name, safe="", errors="replace")


def _dataset_path(name: str) -> str:
    return f"/v1/datasets/{_segment(name)}"


def _job_path(job: Job | str) -> str:
    return f"/v1/jobs/{_segment(job if isinstance(job, str) else job.id)}"


def _poll(look: Callable[[], Watched], progress: bool, timeout: float | None) -> Watched:
    started, state = time.monotonic(), look()
    with ProgressDisplay(_title(state)) if progress else nullcontext() as display:
        while True:
            if display and isinstance(state, Job):
                display.show_job(state)
            elif display:
                display.show(state.progress, seconds_left=state.seconds_left)
            if state.status not in UNFINISHED:
                return state
            if timeout is not None and time.monotonic() - started >= timeout:
                raise PromiseError(
                    f"Still {state.status} after {timeout:g} s; the server carries on.",
                    code="timeout",
                )
            time.sleep(POLL_SECONDS)
            state = look()


def _title(state: Job | Dataset) -> str:
    if isinstance(state, Dataset):
        return f"Importing {state.name}"
    return f"Training {(state.spec.get('name') or '')[:24]}".rstrip()

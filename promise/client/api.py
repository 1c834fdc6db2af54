"""The service's HTTP API, from Python."""

import io
import os
import time
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from http import HTTPStatus
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self
from urllib.parse import quote

from pydantic import RootModel

from promise.client.connection import Connection, Record, default_url
from promise.client.waiting import POLL_SECONDS, UNFINISHED, await_success
from promise.contract.columns import Column, ColumnPage
from promise.contract.datasets import DatasetSpec, ImportOptions
from promise.contract.errors import InputError, PromiseError
from promise.contract.fields import Request
from promise.contract.job_queries import JobFilter, Resumption
from promise.contract.jobs import JobSpec
from promise.contract.monitoring import Comparison, Drift
from promise.contract.records import (
    Dataset,
    DatasetPage,
    Job,
    JobPage,
    ManyClassPredictions,
    Point,
    PointPage,
    Predictions,
    Scoring,
    ScoringPage,
)
from promise.contract.reports import Report
from promise.contract.scorings import PredictRequest, ScoringOptions, ScoringSpec
from promise.contract.validation import validated

if TYPE_CHECKING:
    from promise.model.fitted import Model

_Predicted = RootModel[ManyClassPredictions | Predictions]
_UPLOAD_BLOCK = 1 << 20
_DOWNLOAD_BLOCK = 16 << 20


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
        return self._upload(Dataset, _dataset_path(name), query, path, progress)

    def dataset(self, name: str) -> Dataset:
        return self._server.record(Dataset, "GET", _dataset_path(name))

    def datasets(self) -> Iterator[Dataset]:
        """Every dataset, newest first."""
        for page in self._pages(DatasetPage, "/v1/datasets"):
            yield from page.datasets

    def columns(self, name: str) -> Iterator[Column]:
        """What each column of a dataset's source was taken for, in the source's order."""
        for page in self._pages(ColumnPage, f"{_dataset_path(name)}/columns"):
            yield from page.columns

    def wait_for_dataset(
        self, name: str, *, progress: bool = False, timeout: float | None = None
    ) -> Dataset:
        """Return the dataset once it is ready; raise the import's error if it fails."""
        return await_success(lambda: self.dataset(name), progress, timeout)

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

    def jobs(self, **wanted: str) -> Iterator[Job]:
        """Every job, newest first; or as `status`, `dataset`, `search`, `sort` and `order` say."""
        for page in self._pages(JobPage, "/v1/jobs", _as_sent(JobFilter, wanted)):
            yield from page.jobs

    def wait(self, job: Job | str, *, progress: bool = False, timeout: float | None = None) -> Job:
        """Return the job once it has succeeded; raise if it fails or is cancelled."""
        return await_success(lambda: self.job(job), progress, timeout)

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
        body = _as_sent(Resumption, {"epochs": epochs})
        path = f"{_job_path(job)}/resume"
        return self._server.record(Job, "POST", path, json=body, repeatable=True)

    def delete_job(self, job: Job | str) -> None:
        self._server.send("DELETE", _job_path(job))

    def report(self, job: Job | str, *, by: str | Sequence[str] = ()) -> Report:
        """How good the job's model is on its test rows, and in the segments of the inputs `by`."""
        params = {"by": [by] if isinstance(by, str) else list(by)}
        return self._server.record(Report, "GET", f"{_job_path(job)}/report", params=params)

    def compare(self, a: Job | str, b: Job | str) -> Comparison:
        """The scores of job `b` less those of job `a`, paired on the test rows that they share."""
        path = f"{_job_path(a)}/comparison/{_segment(_id_of(b))}"
        return self._server.record(Comparison, "GET", path)

    def download_model(
        self, job: Job | str, path: str | os.PathLike[str], *, format: str | None = None
    ) -> None:
        """`format` is "npz" or "onnx"; by default, ONNX if `path` ends in .onnx."""
        from promise.files import atomic_write  # loads NumPy, which most calls do without

        named_onnx = Path(path).suffix.lower() == ".onnx"
        content = self._model_file(job, format or ("onnx" if named_onnx else None))
        with atomic_write(path) as file:
            file.write(content)

    def model(self, job: Job | str) -> "Model":
        """The job's model, ready to predict in this process."""
        from promise.model.fitted import load_model

        return load_model(io.BytesIO(self._model_file(job)))

    def predict(
        self, job: Job | str | None, rows: Any, *, day_first: bool | None = None, **options: Any
    ) -> Predictions | ManyClassPredictions:
        """Predict for dicts of named cells, lists of cells or an array. `score` takes whole files.

        `job` is None for a server that was started with `promise serve --model`.
        The `options` are `threshold`, `contributions` and `reasons`.
        """
        rows = rows.tolist() if hasattr(rows, "tolist") else rows
        body = _as_sent(PredictRequest, {"rows": rows, "day_first": day_first, **options})
        path = "/v1/predict" if job is None else f"{_job_path(job)}/predict"
        return self._server.record(_Predicted, "POST", path, json=body, repeatable=True).root

    def score(self, job: Job | str, source: str | os.PathLike[str], **options: Any) -> Scoring:
        """Start predicting for a path, glob or URL that the server can read."""
        fields = {"job": _id_of(job), "source": os.fspath(source), **options}
        body = _as_sent(ScoringSpec, fields)
        return self._server.record(Scoring, "POST", "/v1/scorings", json=body)

    def upload_scoring(
        self,
        job: Job | str,
        path: str | os.PathLike[str],
        *,
        progress: Callable[[float], None] | None = None,
        **options: Any,
    ) -> Scoring:
        """Send a local file and start predicting for it. `progress` gets the fraction sent."""
        query = _as_sent(ScoringOptions, {"job": _id_of(job), **options})
        return self._upload(Scoring, _scoring_path(uuid.uuid4().hex[:12]), query, path, progress)

    def scoring(self, scoring: Scoring | str) -> Scoring:
        return self._server.record(Scoring, "GET", _scoring_path(scoring))

    def scorings(self) -> Iterator[Scoring]:
        """Every scoring, newest first."""
        for page in self._pages(ScoringPage, "/v1/scorings"):
            yield from page.scorings

    def wait_for_scoring(
        self, scoring: Scoring | str, *, progress: bool = False, timeout: float | None = None
    ) -> Scoring:
        """Return the scoring once it has succeeded; raise its error if it fails."""
        return await_success(lambda: self.scoring(scoring), progress, timeout)

    def download_scoring(self, scoring: Scoring | str, path: str | os.PathLike[str]) -> None:
        """Save the predictions. `path` appears only once it is whole."""
        from promise.files import atomic_write

        route, size = f"{_scoring_path(scoring)}/file", self.scoring(scoring).file_bytes or 1
        with atomic_write(path) as file:
            # In pieces, so that memory stays flat and a broken connection costs only one.
            while (start := file.tell()) < size:
                wanted = {"Range": f"bytes={start}-{start + _DOWNLOAD_BLOCK - 1}"}
                reply = self._server.send("GET", route, headers=wanted)
                if reply.status_code != HTTPStatus.PARTIAL_CONTENT:  # a proxy sent all of it
                    file.seek(0)
                file.write(reply.content)
                if not reply.content:
                    raise PromiseError(f"{self.url} cut the file short.", code="bad_response")

    def drift(self, scoring: Scoring | str) -> Drift:
        """How each column of a finished scoring differs from the model's training rows."""
        return self._server.record(Drift, "GET", f"{_scoring_path(scoring)}/drift")

    def delete_scoring(self, scoring: Scoring | str) -> None:
        """Stop it if it has not ended, and remove its file."""
        self._server.send("DELETE", _scoring_path(scoring))

    def _upload(
        self,
        kind: type[Record],
        route: str,
        query: dict[str, Any],
        path: str | os.PathLike[str],
        progress: Callable[[float], None] | None,
    ) -> Record:
        try:
            with Path(path).open("rb") as file:
                size = os.fstat(file.fileno()).st_size

                def blocks() -> Iterator[bytes]:
                    file.seek(0)
                    while block := file.read(_UPLOAD_BLOCK):
                        yield block
                        if progress:
                            progress(file.tell() / size)

                headers = {"Content-Length": str(size)}
                return self._server.record(
                    kind, "PUT", route, params=query, body=blocks, headers=headers
                )
        except OSError as error:
            raise InputError(
                f"Cannot upload {path}: {error.strerror}.", code="source_not_found", field="path"
            ) from None

    def _model_file(self, job: Job | str, format: str | None = None) -> bytes:
        query = {"format": format} if format else {}
        return self._server.send("GET", f"{_job_path(job)}/model", params=query).content

    def _pages(
        self,
        kind: type[JobPage | DatasetPage | ScoringPage | ColumnPage],
        path: str,
        wanted: Mapping[str, Any] | None = None,
    ) -> Iterator[Any]:
        query = dict(wanted or {})
        while True:
            page = self._server.record(kind, "GET", path, params=query)
            yield page
            if page.next is None:
                return
            query["cursor"] = page.next


def _as_sent(kind: type[Request], fields: Mapping[str, Any]) -> dict[str, Any]:
    request = validated(kind, fields)
    try:
        return request.model_dump(mode="json", exclude_unset=True, exclude_none=True)
    except ValueError as error:
        raise InputError(f"The request cannot be written as JSON: {error}.") from None


def _segment(name: str) -> str:
    if not name.strip("."):
        raise InputError(f"{name!r} is not the name of a dataset, or the id of a job or scoring.")
    return quote(name, safe="", errors="replace")


def _dataset_path(name: str) -> str:
    return f"/v1/datasets/{_segment(name)}"


def _job_path(job: Job | str) -> str:
    return f"/v1/jobs/{_segment(_id_of(job))}"


def _scoring_path(scoring: Scoring | str) -> str:
    return f"/v1/scorings/{_segment(_id_of(scoring))}"


def _id_of(record: Job | Scoring | str) -> str:
    return record if isinstance(record, str) else record.id

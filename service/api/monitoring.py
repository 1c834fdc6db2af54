"""Routes for operators: readiness, the workers, and Prometheus."""

import time
from collections.abc import Iterator, Sequence

from fastapi import Request, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CollectorRegistry, Histogram, ProcessCollector, generate_latest
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.exposition import CONTENT_TYPE_PLAIN_0_0_4
from prometheus_client.registry import Collector
from starlette.concurrency import run_in_threadpool
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from promise.contract.errors import PromiseError
from promise.contract.records import WorkerList
from promise.version import __version__
from service.api.routing import TheBackend, new_router
from service.backend import Backend
from service.storage.tables import JobRow, ScoringRow, now

METHODS = {"GET", "HEAD", "POST", "PUT", "DELETE"}

router = new_router("", "monitoring")


@router.get("/healthz")
async def health(backend: TheBackend) -> dict[str, str]:
    """200 while the server can take jobs. Needs no token."""
    if not backend.supervisor.is_alive():
        raise PromiseError("The server cannot start jobs. Restart it.", code="not_ready")
    return {"status": "ok", "version": __version__}


@router.get("/v1/workers")
async def list_workers(backend: TheBackend) -> WorkerList:
    return WorkerList(workers=await backend.cluster.workers())


@router.get("/metrics", response_class=PlainTextResponse)
async def prometheus_metrics(request: Request, backend: TheBackend) -> Response:
    registry = CollectorRegistry()
    registry.register(request.app.state.request_seconds)
    registry.register(StateCollector(backend, len(await backend.cluster.workers())))
    ProcessCollector(registry=registry)
    text = await run_in_threadpool(generate_latest, registry)
    return Response(text, media_type=CONTENT_TYPE_PLAIN_0_0_4)


class StateCollector(Collector):
    def __init__(self, backend: Backend, workers: int):
        self._backend = backend
        self._workers = workers
        models = backend.models  # `collect` runs in a thread, which may not read these.
        self._models = (
            GaugeMetricFamily("promise_loaded_models", "Models kept for predictions", len(models)),
            GaugeMetricFamily("promise_loaded_model_bytes", "Their estimated size", models.nbytes),
        )

    def collect(self) -> Iterator[GaugeMetricFamily]:
        database = self._backend.database
        yield GaugeMetricFamily("promise_workers", "Connected Dask workers", self._workers)
        free = self._backend.home.free_bytes()
        yield GaugeMetricFamily("promise_disk_free_bytes", "Free space in the home folder", free)
        yield from self._models

        jobs = GaugeMetricFamily("promise_jobs", "Jobs", labels=["status"])
        for status in ("queued", "running", "succeeded", "failed", "cancelled"):
            jobs.add_metric([status], database.jobs.count(status))
        datasets = GaugeMetricFamily("promise_datasets", "Datasets", labels=["status"])
        for status in ("importing", "ready", "failed"):
            datasets.add_metric([status], database.datasets.count(status))
        scorings = GaugeMetricFamily("promise_scorings", "Scorings", labels=["status"])
        for status in ("queued", "running", "succeeded", "failed"):
            scorings.add_metric([status], database.scorings.count(status))
        yield from (jobs, datasets, scorings)

        running = database.jobs.all(status="running")
        for name in ("epoch", "rows_per_second", "test_loss"):
            gauge = GaugeMetricFamily(
                f"promise_job_{name}", f"{name} of a running job's last point", labels=["job_id"]
            )
            for job in running:
                if (value := getattr(job.result, name, None)) is not None:
                    gauge.add_metric([job.id], value)
            yield gauge
        yield _stillness("job", running)
        yield _stillness("scoring", database.scorings.all(status="running"))


def _stillness(kind: str, running: Sequence[JobRow | ScoringRow]) -> GaugeMetricFamily:
    gauge = GaugeMetricFamily(
        f"promise_{kind}_still_seconds",
        f"Time since a running {kind} last got further",
        labels=[f"{kind}_id"],
    )
    for row in running:
        gauge.add_metric([row.id], (now() - (row.advanced_at or now())).total_seconds())
    return gauge


def request_histogram() -> Histogram:
    return Histogram(
        "promise_http_request_seconds",
        "Time until a reply's headers",
        ["method", "route", "status"],
        buckets=(0.005, 0.025, 0.1, 0.25, 1, 5),
        registry=None,
    )


class RequestTimer:
    """Labels come from fixed sets, so that no caller can make new series without end."""

    def __init__(self, app: ASGIApp, histogram: Histogram):
        self._app = app
        self._histogram = histogram

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        started = time.perf_counter()

        async def send_timed(message: Message) -> None:
            if message["type"] == "http.response.start":
                method = scope["method"] if scope["method"] in METHODS else "other"
                route = getattr(scope.get("route"), "path", "other")
                series = self._histogram.labels(method, route, message["status"])
                series.observe(time.perf_counter() - started)
            await send(message)

        await self._app(scope, receive, send_timed)

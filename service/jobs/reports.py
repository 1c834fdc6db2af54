"""Jobs' reports. Each is made when it is first asked for, so that no job waits for its own."""

import asyncio
from contextlib import ExitStack, suppress
from pathlib import Path

from distributed import Client

from promise.contract.errors import InputError, PromiseError
from promise.contract.reports import Report
from promise.files import atomic_write
from promise.model.report.verdict import verdict
from service.jobs.model_files import fingerprint
from service.jobs.queue import JobQueue
from service.processes.offload import Offloader
from workers.cluster.scheduler import Cluster
from workers.reporting import report_on_store
from workers.store.reader import Store

# How long the deletion of a dataset waits for the reports that need its rows.
PARTING_SECONDS = 10


class Reports:
    def __init__(self, queue: JobQueue, cluster: Cluster, offloader: Offloader):
        self._queue, self._cluster, self._offloader = queue, cluster, offloader
        self._making: dict[tuple[Path, tuple[str, ...]], asyncio.Task[bytes]] = {}

    async def as_json(self, job_id: str, by: tuple[str, ...] = ()) -> bytes:
        """Of the model that the job has when the answer is ready. One with segments is not kept."""
        model_file, path = files = await asyncio.to_thread(self._files, job_id)
        if not by and (saved := await asyncio.to_thread(self._saved, job_id, path)):
            return saved
        if (key := (path, by)) not in self._making:  # All who ask meanwhile wait for the same one.
            arguments = model_file, self._store_url(job_id), self._cluster, by
            self._making[key] = asyncio.create_task(self._offloader.call(make_report, *arguments))
            self._making[key].add_done_callback(lambda _: self._making.pop(key))
        making = self._making[key]
        with suppress(PromiseError):
            await asyncio.shield(making)
        # The job or its dataset may have been deleted in the meantime, or the model replaced.
        if await asyncio.to_thread(self._files, job_id) != files:
            return await self.as_json(job_id, by)
        if making.exception():
            self._store_url(job_id)
        return making.result()

    async def make_while_possible(self, dataset: str) -> None:
        """Before the dataset is deleted: its jobs' reports, the newest first."""
        jobs = self._queue.database.jobs.all(dataset_id=self._queue.catalog.get(dataset).id)
        if any(job.active for job in jobs):
            return  # the deletion will be refused
        with suppress(TimeoutError):
            async with asyncio.timeout(PARTING_SECONDS):
                for job in reversed(jobs):
                    with suppress(PromiseError):
                        await self.as_json(job.id)

    def _files(self, job_id: str) -> tuple[Path, Path]:
        """The model's, and its report's."""
        model_file = self._queue.model_file(job_id)
        with self._queue.reading_model(job_id):
            return model_file, _report_file(model_file)

    def _saved(self, job_id: str, path: Path) -> bytes | None:
        """One from an earlier release is made again or, without its rows, brought up to date."""
        try:
            report = Report.model_validate_json(content := path.read_bytes())
        except (FileNotFoundError, ValueError):
            return None
        if report.segment_search and all(entry.rows for entry in report.importances):
            return content
        with suppress(InputError):
            self._store_url(job_id)
            return None
        report.verdict = verdict(report)
        return report.model_dump_json().encode()

    def _store_url(self, job_id: str) -> str:
        job = self._queue.get(job_id)
        if not self._queue.database.datasets.find(id=job.dataset_id, status="ready"):
            raise InputError(
                f"Job {job.id} has no report, and its dataset has been deleted. Download the "
                "model, and give it and a labelled file to `promise evaluate`.",
                code="no_report",
            )
        return self._queue.home.store(job.dataset_id)


def make_report(
    model_file: Path, store_url: str, cluster: Cluster, by: tuple[str, ...] = ()
) -> bytes:
    path, store = _report_file(model_file), Store.open(store_url)
    with ExitStack() as stack:

        def connect() -> Client | None:
            with suppress(OSError):
                if asyncio.run(cluster.workers()):
                    return stack.enter_context(cluster.connect())
            return None

        content = report_on_store(model_file, store, connect, by=by).model_dump_json().encode()
    with suppress(OSError):  # On a full disk, whoever asked still gets it.
        if not by and _report_file(model_file) == path:
            for stale in path.parent.glob("report-*.json"):
                stale.unlink()
            with atomic_write(path) as file:
                file.write(content)
    return content


def _report_file(model_file: Path) -> Path:
    """Named by the model's checksums, since a job that is resumed gets another model."""
    return model_file.with_name(f"report-{fingerprint(model_file)}.json")

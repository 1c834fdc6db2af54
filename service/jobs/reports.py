"""Jobs' reports. An engine saves one as it ends; any other is made when it is first asked for."""

import asyncio
import hashlib
import zipfile
from contextlib import ExitStack, suppress
from pathlib import Path

from distributed import Client

from promise.contract.errors import InputError
from promise.files import atomic_write
from promise.training.observer import Observer
from service.jobs.queue import JobQueue
from service.processes.offload import Offloader
from workers.cluster.scheduler import Cluster
from workers.reporting import report_on_store
from workers.store.reader import Store


def report_file(model_file: Path) -> Path:
    """Named by the model's checksums, since a job that is resumed gets another model."""
    with zipfile.ZipFile(model_file) as archive:
        checksums = str([entry.CRC for entry in archive.infolist()])
    return model_file.with_name(
        f"report-{hashlib.sha256(checksums.encode()).hexdigest()[:12]}.json"
    )


def save_report(model_file: Path, store: Store, client: Client | None, observer: Observer) -> bytes:
    path = report_file(model_file)
    content = report_on_store(model_file, store, client, observer).model_dump_json().encode()
    with suppress(OSError):  # On a full disk, whoever asked still gets it.
        if report_file(model_file) == path:
            for stale in path.parent.glob("report-*.json"):
                stale.unlink()
            with atomic_write(path) as file:
                file.write(content)
    return content


def make_report(model_file: Path, store_url: str, cluster: Cluster) -> bytes:
    store, client = Store.open(store_url), None
    with ExitStack() as stack:
        if asyncio.run(cluster.workers()):
            with suppress(OSError):
                client = stack.enter_context(cluster.connect())
        return save_report(model_file, store, client, Observer())


class Reports:
    def __init__(self, queue: JobQueue, cluster: Cluster, offloader: Offloader):
        self._queue, self._cluster, self._offloader = queue, cluster, offloader
        self._making: dict[Path, asyncio.Task[bytes]] = {}

    async def as_json(self, job_id: str) -> bytes:
        """All who ask while a report is being made wait for the same one."""
        model_file = self._queue.model_file(job_id)
        try:
            path = await asyncio.to_thread(report_file, model_file)
        except (OSError, zipfile.BadZipFile) as error:
            message = f"The model of job {job_id} cannot be read: {error}."
            raise InputError(message, code="no_model") from None
        with suppress(FileNotFoundError):
            return await asyncio.to_thread(path.read_bytes)
        if path not in self._making:
            arguments = model_file, self._store_url(job_id), self._cluster
            self._making[path] = asyncio.create_task(self._offloader.call(make_report, *arguments))
            self._making[path].add_done_callback(lambda _: self._making.pop(path))
        return await asyncio.shield(self._making[path])

    def _store_url(self, job_id: str) -> str:
        job = self._queue.get(job_id)
        if not self._queue.database.datasets.find(id=job.dataset_id, status="ready"):
            raise InputError(
                f"Job {job.id} has no report, and its dataset has been deleted. Download the "
                "model, and give it and a labelled file to `promise evaluate`.",
                code="no_report",
            )
        return self._queue.home.store(job.dataset_id)

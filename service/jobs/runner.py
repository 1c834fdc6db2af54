"""Takes jobs from the queue and gives each an engine process."""

import logging
from typing import Any

from promise.contract.records import ErrorDetail
from service.processes.launcher import Child, Launcher
from service.processes.supervisor import MAX_CRASHES, Keeper
from service.settings import Settings
from service.storage.database import Database
from service.storage.tables import JobRow, now
from workers.cluster.scheduler import Cluster

log = logging.getLogger(__name__)

# How long an engine gets to write a checkpoint before it is killed.
CANCEL_GRACE_SECONDS = 3
SHUTDOWN_GRACE_SECONDS = 7  # Docker kills the whole container after ten

CRASHED = ErrorDetail(
    code="crashed",
    message=f"The job's process died {MAX_CRASHES} times without making progress. The usual "
    "cause is too little memory: ask for fewer features or a lower rank, or resume the job.",
)


class JobRunner(Keeper):
    def __init__(
        self, settings: Settings, database: Database, launcher: Launcher, cluster: Cluster
    ):
        super().__init__()
        self._settings = settings
        self._database = database
        self._launcher = launcher
        self._cluster = cluster

    def record_end(self, key: str, child: Child) -> None:
        self._record(key, child.result)

    def adjust(self) -> None:
        for job in self._database.jobs.all(status="running"):
            if job.id not in self.children:  # it died with an earlier server
                self._record(job.id, None)
            elif job.cancel_requested:
                self.children[job.id].stop(CANCEL_GRACE_SECONDS)
        while len(self.children) < self._settings.max_running_jobs and (claimed := self._claim()):
            child = self._launcher.start(
                "engine", "service.jobs.engine:run_job", self._settings, self._cluster, claimed
            )
            self.children[claimed.id] = child
            log.info("job=%s running in process %d", claimed.id, child.pid)

    def _record(self, job_id: str, ending: dict[str, Any] | None) -> None:
        with self._database.transaction():
            if job := self._database.jobs.find(id=job_id):
                if ending:
                    job.attempts = 0
                self._settle(job, ending or self._after_crash(job))

    def close(self) -> None:
        for child in self.children.values():
            child.stop(SHUTDOWN_GRACE_SECONDS)
        for job_id, child in self.children.items():
            while not child.ended(timeout=0.1):
                pass
            self.record_end(job_id, child)

    def _claim(self) -> JobRow | None:
        """Mark as running the job that has waited longest, among those whose dataset is ready."""
        with self._database.transaction():
            importing = {row.id for row in self._database.datasets.all(status="importing")}
            queued = self._database.jobs.all(status="queued")
            runnable = [job for job in queued if job.dataset_id not in importing]
            if not runnable:
                return None
            job = min(runnable, key=lambda job: job.queued_at)
            job.status, job.started_at = "running", job.started_at or now()
            job.waiting_for = None
            job.begin_attempt(_reached(job))
            return self._database.jobs.save(job)

    def _after_crash(self, job: JobRow) -> dict[str, Any]:
        log.warning("job=%s its engine was killed", job.id)
        if job.deaths_at(_reached(job)) < MAX_CRASHES:
            return {"status": "queued"}
        return {"status": "failed", "error": CRASHED}

    def _settle(self, job: JobRow, ending: dict[str, Any]) -> None:
        if ending["status"] != "queued":
            job = job.end(**ending)
        elif job.cancel_requested:
            job = job.end("cancelled")
        else:
            job.status, job.seconds_left, job.waiting_for = "queued", None, None
        if not job.active:
            job.attempts = 0
        self._database.jobs.save(job)
        log.info("job=%s %s%s", job.id, job.status, f": {job.error.message}" if job.error else "")


def _reached(job: JobRow) -> int:
    return job.result.seq if job.result else 0

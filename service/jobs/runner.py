"""Takes jobs from the queue and gives each an engine process, pausing long jobs for others."""

import logging
import time
from typing import Any

from promise.contract.records import ErrorDetail
from service.jobs.model_files import showing_model
from service.jobs.scheduling import Scheduler, active_entries
from service.processes.launcher import Launcher
from service.processes.queue_runner import QueueRunner
from service.processes.supervisor import IDLE_SECONDS, MAX_CRASHES
from service.settings import Settings
from service.storage.database import Database, Table
from service.storage.home import Home
from service.storage.tables import JobRow, Length, now
from workers.cluster.scheduler import Cluster

log = logging.getLogger(__name__)

_LOOK_SECONDS = 0.5
# Nobody asked for a pause, so a slow step or checkpoint gets far longer than at a cancel.
_PAUSE_GRACE_SECONDS = 300


class JobRunner(QueueRunner[JobRow]):
    kind = "job"
    role = "engine"
    target = "service.jobs.engine:run_job"
    crashed = ErrorDetail(
        code="crashed",
        message=f"The job's process died {MAX_CRASHES} times without making progress. The usual "
        "cause is too little memory: ask for fewer features or a lower rank, or resume the job.",
    )

    def __init__(
        self, settings: Settings, database: Database, launcher: Launcher, cluster: Cluster
    ):
        super().__init__(settings, database, launcher, cluster)
        self._scheduler = Scheduler(settings.turn_seconds)
        self._pausing: dict[str, Length] = {}

    @property
    def table(self) -> Table[JobRow]:
        return self._database.jobs

    @property
    def most_running(self) -> int:
        return self._settings.max_running_jobs

    def ended(self, row: JobRow) -> JobRow:
        return showing_model(Home(self._settings), self._database, row)

    def next_to_start(self) -> JobRow | None:
        order = self._scheduler.order(active_entries(self._database))
        job = self.table.find(id=order[0].id) if order and order[0].runnable else None
        if job:
            job.turn_seconds, job.paused_at = self._scheduler.next_turn(job), None
        return job

    def stopped(self, row: JobRow, ending: dict[str, Any]) -> None:
        if child := self.children.get(row.id):
            row.run_seconds += time.monotonic() - child.started_at
        if row.id in self._pausing and ending["status"] == "queued":
            row.length, row.paused_at, row.advanced_at = self._pausing[row.id], now(), None
            row.lost_seconds = ending.get("lost_seconds", row.turn_seconds)

    def adjust(self) -> None:
        self._pausing = {key: self._pausing[key] for key in self._pausing.keys() & self.children}
        super().adjust()
        contested = bool(self.children and self.table.count("queued"))
        self.idle_seconds = _LOOK_SECONDS if contested else IDLE_SECONDS
        if contested and len(self.children) >= self.most_running:
            self._pause_long_jobs()

    def _pause_long_jobs(self) -> None:
        going = {key: child for key, child in self.children.items() if child.deadline is None}
        lengths, to_beat = {}, {}
        for job in self.table.all(status="running"):
            seconds = time.monotonic() - going[job.id].started_at if job.id in going else -1
            if self._scheduler.has_had_its_turn(job, seconds):
                lengths[job.id] = self._scheduler.length_now(job, seconds)
                to_beat[job.id] = self._scheduler.length_to_beat(lengths[job.id], seconds)
        active = active_entries(self._database) if lengths else []
        queued = [entry for entry in active if not entry.running]
        pausable = [each._replace(length=to_beat[each.id]) for each in active if each.id in to_beat]
        for key in self._scheduler.to_pause(queued, pausable, len(self.children) - len(going)):
            log.info("job=%s pausing for other jobs", key)
            self._pausing[key] = lengths[key]
            going[key].stop(_PAUSE_GRACE_SECONDS)

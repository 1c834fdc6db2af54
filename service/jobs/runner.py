"""Takes jobs from the queue and gives each an engine process."""

from promise.contract.records import ErrorDetail
from service.jobs.model_files import showing_model
from service.processes.queue_runner import QueueRunner
from service.processes.supervisor import MAX_CRASHES
from service.storage.database import Table
from service.storage.home import Home
from service.storage.tables import JobRow


class JobRunner(QueueRunner[JobRow]):
    kind = "job"
    role = "engine"
    target = "service.jobs.engine:run_job"
    crashed = ErrorDetail(
        code="crashed",
        message=f"The job's process died {MAX_CRASHES} times without making progress. The usual "
        "cause is too little memory: ask for fewer features or a lower rank, or resume the job.",
    )

    @property
    def table(self) -> Table[JobRow]:
        return self._database.jobs

    @property
    def most_running(self) -> int:
        return self._settings.max_running_jobs

    def ended(self, row: JobRow) -> JobRow:
        return showing_model(Home(self._settings), self._database, row)

    def runnable(self, queued: list[JobRow]) -> list[JobRow]:
        importing = {row.id for row in self._database.datasets.all(status="importing")}
        return [job for job in queued if job.dataset_id not in importing]

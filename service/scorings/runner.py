"""Takes scorings from the queue and gives each a process."""

from promise.contract.records import ErrorDetail
from service.processes.launcher import Launcher
from service.processes.queue_runner import QueueRunner
from service.processes.supervisor import MAX_CRASHES
from service.scorings.folder import ScoringFolder, remove_tree
from service.settings import Settings
from service.storage.database import Database, Table
from service.storage.home import Home
from service.storage.tables import ScoringRow
from workers.cluster.scheduler import Cluster


class ScoringRunner(QueueRunner[ScoringRow]):
    kind = "scoring"
    target = "service.scorings.engine:run_scoring"
    role = "scoring"
    crashed = ErrorDetail(
        code="crashed",
        message=f"The scoring's process died {MAX_CRASHES} times without making progress. The "
        "usual cause is too little memory.",
    )

    def __init__(
        self, settings: Settings, database: Database, launcher: Launcher, cluster: Cluster
    ):
        super().__init__(settings, database, launcher, cluster)
        self._home = Home(settings)
        self._sweep()

    @property
    def table(self) -> Table[ScoringRow]:
        return self._database.scorings

    @property
    def most_running(self) -> int:
        return self._settings.max_running_jobs

    def after_end(self, row: ScoringRow) -> None:
        if row.source:
            self._database.secrets_dropped()
        self._tidy(row)

    def _tidy(self, scoring: ScoringRow) -> None:
        folder = ScoringFolder(self._home, scoring)
        remove_tree(folder.work if scoring.status == "succeeded" else folder.path)

    def _sweep(self) -> None:
        """Remove what an earlier server died before it could list, or tidy away."""
        for path in self._home.scorings.glob("*"):
            scoring = self._database.scorings.find(folder=path.name)
            if scoring is None:
                remove_tree(path)
            elif not scoring.active:
                self._tidy(scoring)

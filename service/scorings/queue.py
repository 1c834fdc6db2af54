"""What can be done to scorings. The scoring runner acts on the rows written here."""

import io
import logging
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from promise.contract.errors import InputError
from promise.contract.monitoring import no_profile
from promise.contract.scorings import ScoringOptions, ScoringSpec
from promise.files import atomic_write
from promise.model.fitted import load_model
from promise.model.outputs import Outputs
from service.jobs.queue import JobQueue
from service.processes.supervisor import Supervisor
from service.scorings.folder import ScoringFolder
from service.settings import Settings
from service.storage.database import Database
from service.storage.home import Home
from service.storage.tables import ScoringRow, now
from workers.redaction import redact

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class ScoringQueue:
    settings: Settings
    home: Home
    database: Database
    supervisor: Supervisor
    jobs: JobQueue

    def get(self, scoring_id: str) -> ScoringRow:
        scoring = self.database.scorings.find(id=scoring_id)
        if scoring is None:
            raise InputError(
                f"There is no scoring {scoring_id!r}. GET /v1/scorings lists them.",
                code="scoring_not_found",
            )
        return self.explained(scoring)

    def explained(self, scoring: ScoringRow) -> ScoringRow:
        """Say why a queued scoring has not started."""
        most = self.settings.max_running_jobs
        if scoring.status == "queued" and self.database.scorings.count("running") >= most:
            scoring.waiting_for = "another scoring to finish"
        return scoring

    def submit(self, spec: ScoringSpec) -> ScoringRow:
        self.jobs.catalog.check_source(spec.source, "source")
        return self.enqueue(self.admit(secrets.token_hex(6), spec, spec.source))

    def admit(self, scoring_id: str, options: ScoringOptions, source: str | None) -> ScoringRow:
        """Make the checks that need no rows, so that a doomed upload is never read."""
        self._require_room(scoring_id)
        try:
            model = self.jobs.model_file(options.job).read_bytes()
        except InputError as error:
            raise InputError(error.message, code=error.code, field="job") from error
        wanted = options.outputs()
        if wanted.threshold is not None or wanted.contributions:
            Outputs(load_model(io.BytesIO(model)), wanted)
        scoring = ScoringRow(
            id=scoring_id,
            job=options.job,
            status="queued",
            progress=0,
            source=source and redact(source),
            keep=options.keep,
            format=options.format,
            created_at=now(),
            queued_at=now(),
            folder=secrets.token_hex(8),
            location=source,
        )
        with self.filling(scoring) as folder:
            folder.work.mkdir(parents=True)
            with atomic_write(folder.model) as file:
                file.write(model)
            with atomic_write(folder.options) as file:
                file.write(options.as_import().model_dump_json(exclude_defaults=True).encode())
            with atomic_write(folder.outputs) as file:
                file.write(wanted.model_dump_json(exclude_defaults=True).encode())
        return scoring

    @contextmanager
    def filling(self, scoring: ScoringRow) -> Iterator[ScoringFolder]:
        """The folder of a scoring that is not yet listed. A failure removes it."""
        folder = ScoringFolder(self.home, scoring)
        try:
            yield folder
        except Exception:
            folder.remove()
            raise

    def enqueue(self, scoring: ScoringRow) -> ScoringRow:
        scoring.queued_at = now()
        with self.filling(scoring), self.database.transaction():
            if failed := self._require_room(scoring.id):
                self.database.scorings.delete(failed.id)
            scoring = self.explained(self.database.scorings.save(scoring))
        log.info("scoring=%s queued with the model of job %s", scoring.id, scoring.job)
        self.supervisor.wake()
        return scoring

    def result(self, scoring: ScoringRow) -> Path:
        if scoring.status != "succeeded":
            cause = scoring.error.message if scoring.error else "Wait for it to succeed."
            raise InputError(
                f"Scoring {scoring.id} ({scoring.status}) has no file. {cause}", code="no_file"
            )
        return ScoringFolder(self.home, scoring).result

    def drift(self, scoring: ScoringRow) -> bytes:
        self.result(scoring)
        try:
            return ScoringFolder(self.home, scoring).drift.read_bytes()
        except FileNotFoundError:
            self.get(scoring.id)  # It may just have been deleted.
            raise no_profile() from None

    def delete(self, scoring_id: str) -> None:
        """Also stops it. Files that a crash leaves here go when the server next starts."""
        with self.database.transaction():
            scoring = self.get(scoring_id)
            self.database.scorings.delete(scoring.id)
        if scoring.active:
            self.database.secrets_dropped()
            self.supervisor.catch_up()
        ScoringFolder(self.home, scoring).remove()

    def _require_room(self, scoring_id: str) -> ScoringRow | None:
        """The failed scoring that holds this id, if any."""
        holder = self.database.scorings.find(id=scoring_id)
        if holder and holder.status != "failed":
            raise InputError(
                f"A scoring {scoring_id!r} already exists. Delete it, or choose another id.",
                code="scoring_exists",
                field="id",
            )
        if self.database.scorings.count("queued") >= self.settings.max_queued:
            raise InputError(
                f"{self.settings.max_queued} scorings are queued. Try again when one has started.",
                code="queue_full",
            )
        return holder

"""What can be done to datasets."""

import secrets
import shutil
from dataclasses import dataclass

from promise.contract.datasets import DatasetSpec
from promise.contract.errors import InputError
from promise.contract.records import ErrorDetail
from service.processes.supervisor import Supervisor
from service.settings import Settings
from service.storage.database import Database
from service.storage.home import Home
from service.storage.tables import DatasetRow, now
from workers.sources.files import check_source
from workers.store.reader import delete_store

MAX_SOURCE_LENGTH = 8192

HALF_DELETED = ErrorDetail(
    code="deleting", message="This dataset is being deleted. If it stays, delete it again."
)


@dataclass(frozen=True)
class Catalog:
    settings: Settings
    home: Home
    database: Database
    supervisor: Supervisor

    def get(self, name: str) -> DatasetRow:
        dataset = self.database.datasets.find(name=name)
        if dataset is None:
            raise InputError(
                f"There is no dataset named {name!r}. GET /v1/datasets lists them.",
                code="dataset_not_found",
                field="dataset",
            )
        return dataset

    def admit(self, spec: DatasetSpec, *, uploaded: bool = False) -> DatasetRow:
        """Make the checks that need no data, so that a doomed upload is never read."""
        sources = {"source": None if uploaded else spec.source, "test_source": spec.test_source}
        for field, source in sources.items():
            if source is not None:
                self.check_source(source, field)
        self._require_room(spec.name)
        return DatasetRow(
            id=f"{spec.name}-{secrets.token_hex(6)}",
            name=spec.name,
            status="importing",
            progress=0,
            simulated=spec.simulate is not None,
            created_at=now(),
            request=spec.model_dump(mode="json", exclude_unset=True),
            uploaded=uploaded,
        )

    def start_import(self, dataset: DatasetRow) -> DatasetRow:
        with self.database.transaction():
            if failed := self._require_room(dataset.name):
                self.database.datasets.delete(failed.id)
            self.database.datasets.save(dataset)
        self.supervisor.wake()
        return dataset

    def delete(self, name: str) -> None:
        """Also stops an import. The row goes last, so that no files are ever left unlisted."""
        with self.database.transaction():
            dataset = self.get(name)
            users = [job.id for job in self.database.jobs.all(dataset_id=dataset.id) if job.active]
            if users:
                raise InputError(
                    f"The dataset {name!r} is in use by job {', '.join(users[:5])}. "
                    "Cancel it or wait for it to finish.",
                    code="dataset_in_use",
                )
            self.database.datasets.update(
                dataset.id, status="failed", error=HALF_DELETED, request=None, waiting_for=None
            )
        if dataset.status == "importing":
            self.database.secrets_dropped()
            self.supervisor.catch_up()
        (self.home.uploads / dataset.id).unlink(missing_ok=True)
        shutil.rmtree(self.home.scratch / dataset.id, ignore_errors=True)
        delete_store(self.home.store(dataset.id))
        self.database.datasets.delete(dataset.id)

    def check_source(self, source: str, field: str) -> None:
        if len(source) > MAX_SOURCE_LENGTH:
            raise InputError(f"{field} is over {MAX_SOURCE_LENGTH} characters.", field=field)
        try:
            check_source(source, self.settings.data_root)
        except InputError as error:
            raise InputError(error.message, code=error.code, field=field) from error

    def _require_room(self, name: str) -> DatasetRow | None:
        """The failed import that holds this name, if any."""
        holder = self.database.datasets.find(name=name)
        if holder and (holder.status != "failed" or holder.error == HALF_DELETED):
            raise InputError(
                f"A dataset named {name!r} already exists. Delete it, or choose another name.",
                code="dataset_exists",
                field="name",
            )
        if self.database.datasets.count("importing") >= self.settings.max_queued:
            raise InputError(
                f"{self.settings.max_queued} imports are unfinished. Try again when one has ended.",
                code="queue_full",
            )
        return holder

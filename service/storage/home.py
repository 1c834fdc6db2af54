"""Where a server keeps its files. Paths are made from keys that the server chose itself."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from promise.contract.errors import PromiseError
from service.settings import Settings

RESERVE_BYTES = 2 * 2**20


class Home:
    def __init__(self, settings: Settings):
        self.path = settings.home
        self.database = self.path / "promise.sqlite"
        self.uploads = self.path / "uploads"
        self.scratch = self.path / "scratch"
        self.scorings = self.path / "scorings"
        self._stores = settings.store or str(self.path / "datasets")

    def store(self, dataset_key: str) -> str:
        return f"{self._stores}/{dataset_key}"

    def job_folder(self, job_id: str) -> Path:
        return self.path / "jobs" / job_id

    def model(self, job_id: str) -> Path:
        return self.job_folder(job_id) / "model.npz"

    def last_model(self, job_id: str) -> Path:
        """That of the last point before the newest checkpoint, until the job succeeds."""
        return self.job_folder(job_id) / "last-model.npz"

    def free_bytes(self) -> int:
        return shutil.disk_usage(self.path).free

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Be this folder's only server. The system drops the lock however the process ends."""
        lock = FileLock(self.path / "server.lock", blocking=False)
        try:
            self.path.mkdir(mode=0o700, parents=True, exist_ok=True)
            self.uploads.mkdir(exist_ok=True)
            lock.acquire()
        except Timeout:
            raise PromiseError(
                f"Another server is already using {self.path}. Stop it, or choose another --home.",
                code="home_in_use",
                field="home",
            ) from None
        except OSError as error:
            raise PromiseError(
                f"Cannot write to {self.path}: {error.strerror}. Choose another --home.",
                field="home",
            ) from error
        try:
            yield
        finally:
            lock.release()

    def balance_reserve(self) -> None:
        """Hold back some disk, and give it up when the disk fills.

        Recording that a job failed, or that a dataset was deleted, needs space of its own.
        """
        reserve, free = self.path / "reserve", self.free_bytes()
        with suppress(OSError):
            if free < RESERVE_BYTES // 4:
                reserve.unlink()
            elif free > 4 * RESERVE_BYTES and not reserve.exists():
                reserve.write_bytes(bytes(RESERVE_BYTES))

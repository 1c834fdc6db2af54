"""A job's model files. Beside each lies the point that measured it, for the job's record."""

import hashlib
import io
import zipfile
import zlib
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from promise.contract.records import Point
from promise.files import atomic_write
from service.storage.database import Database
from service.storage.home import Home
from service.storage.tables import JobRow

_EARLIER_MODEL = "The model and its scores are those of epoch "
_UNREADABLE = (OSError, EOFError, NotImplementedError, ValueError, zipfile.BadZipFile, zlib.error)


def served_model(home: Home, job: JobRow) -> Path:
    """A finished model stays in service until an extension of its job has succeeded."""
    finished = home.model(job.id)
    if job.status == "cancelled" and not finished.exists():
        return home.last_model(job.id)
    return finished


def save_model(path: Path, content: bytes, result: Point) -> None:
    """The result goes first and is named by the model, so a kill at any moment leaves a pair."""
    kept = _result_file(path, io.BytesIO(content))
    for target, data in ((kept, result.model_dump_json().encode()), (path, content)):
        with atomic_write(target) as file:
            file.write(data)
    for stale in set(path.parent.glob(f"{path.stem}-*.json")) - {kept}:
        stale.unlink()


def keep_result(path: Path, result: Point) -> None:
    """For a model that an earlier release saved without one."""
    if is_intact(path) and not (target := _result_file(path, path)).exists():
        with atomic_write(target) as file:
            file.write(result.model_dump_json().encode())


def showing_model(home: Home, database: Database, job: JobRow) -> JobRow:
    """An ended job, with the result of the model that it serves. Its curve may go further."""
    path, last = served_model(home, job), database.last_point(job.id)
    with suppress(*_UNREADABLE):
        result = Point.model_validate_json(_result_file(path, path).read_bytes())
        job = job.model_copy(update={"result": result})
        if last and last.step > result.step:
            remark = (
                f"{_EARLIER_MODEL}{result.epoch:g}, though the curve goes on to epoch "
                f"{last.epoch:g}. Resume the job to get a later model."
            )
            job.warnings = [*job.warnings, remark]
    return job


def showing_curve(database: Database, job: JobRow) -> JobRow:
    """Undoes `showing_model`, for a job that is to go on from its last point."""
    warnings = [warning for warning in job.warnings if not warning.startswith(_EARLIER_MODEL)]
    return job.model_copy(update={"result": database.last_point(job.id), "warnings": warnings})


def is_intact(path: Path) -> bool:
    """Reads the whole file against its checksums."""
    with suppress(*_UNREADABLE), zipfile.ZipFile(path) as archive:
        return archive.testzip() is None
    return False


def fingerprint(model: Path | BinaryIO) -> str:
    """From the checksums in the archive's directory, so it reads little."""
    with zipfile.ZipFile(model) as archive:
        checksums = str([entry.CRC for entry in archive.infolist()])
    return hashlib.sha256(checksums.encode()).hexdigest()[:12]


def _result_file(path: Path, model: Path | BinaryIO) -> Path:
    return path.with_name(f"{path.stem}-{fingerprint(model)}.json")

"""Find out at the start, and not in the first import or job, that the store is out of bounds."""

import errno
import logging
import os
import secrets
import threading
from concurrent.futures import Future
from contextlib import suppress
from pathlib import Path

from promise.contract.errors import PromiseError
from service.settings import Settings
from service.storage.database import Database
from service.storage.home import Home
from workers.redaction import redact
from workers.store.chunks import ChunkFolder

log = logging.getLogger(__name__)

_ANSWER_SECONDS = 10


def require_writable_store(home: Home, database: Database) -> None:
    """Only a warning if the cause may pass, or if there are datasets to train on all the same."""
    outcome: Future[None] = Future()
    probe = home.store(f".probe-{secrets.token_hex(4)}")
    threading.Thread(target=_try_writing, args=(probe, outcome), daemon=True).start()
    try:
        outcome.result(_ANSWER_SECONDS)
    except (OSError, PromiseError) as error:
        cause = getattr(error, "strerror", None) or str(error) or "no answer"
        message = redact(f"Cannot write datasets to {home.store('')} ({cause}).")
        refused = isinstance(error, PermissionError | NotADirectoryError | FileExistsError)
        if refused or getattr(error, "errno", None) == errno.EROFS:
            message += f" {_advice('write')}"
            if not database.datasets.count("ready"):
                raise PromiseError(message, code="unusable_store", field="store") from None
        log.warning("%s Imports fail for as long as that lasts.", message)


def require_readable_store(settings: Settings) -> None:
    """For workers, which never write. The server may yet have to create the folder."""
    if settings.store is None or "://" in settings.store:
        return
    folder = Path(settings.store)
    nearest = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
    if not (nearest.is_dir() and os.access(nearest, os.X_OK)):
        message = f"Cannot read datasets in {folder}. {_advice('read')}"
        raise PromiseError(message, code="unusable_store", field="store")
    if nearest != folder:
        log.warning("%s does not exist yet. Jobs need the server's datasets there.", folder)


def _try_writing(url: str, outcome: Future[None]) -> None:
    try:
        folder = ChunkFolder(url)
        try:
            folder.put("probe", b".")
        finally:
            with suppress(OSError):
                folder.remove(first="probe")
    except Exception as error:
        outcome.set_exception(error)
    else:
        outcome.set_result(None)


def _advice(verb: str) -> str:
    return (
        f"Let user {os.getuid()} or group {os.getgid()} {verb} there, or set PROMISE_STORE to "
        "another place. NFS volumes ignore Kubernetes' fsGroup."
    )

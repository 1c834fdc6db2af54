"""Any exception, as the error that a user sees."""

import errno
import logging
import sqlite3

from promise.contract.errors import PromiseError
from promise.contract.records import ErrorDetail
from workers.redaction import redact

log = logging.getLogger(__name__)


def describe(error: BaseException) -> ErrorDetail:
    """An exception that we did not foresee also goes to the log, with its traceback."""
    if isinstance(error, PromiseError):
        field = error.field and redact(error.field)
        return ErrorDetail(code=error.code, message=redact(error.message), field=field)
    if _is_disk_full(error):
        message = "The server's disk is full. Free some space, then try again or resume the job."
        return ErrorDetail(code="disk_full", message=message)
    if isinstance(error, MemoryError):
        message = "The server ran out of memory. Ask for fewer features or a lower rank."
        return ErrorDetail(code="out_of_memory", message=message)
    log.error("unexpected error", exc_info=error)
    # An OSError's full text has a path on the server.
    cause = error.strerror if isinstance(error, OSError) and error.filename else error
    message = f"{type(error).__name__}: {cause}. The server's log has the traceback."
    return ErrorDetail(code="internal_error", message=redact(message))


def _is_disk_full(error: BaseException) -> bool:
    if isinstance(error, sqlite3.Error):
        return getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_FULL
    return isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT)

"""One log format for every process of the service."""

import logging

from workers.redaction import redact


class RedactingFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return redact(super().format(record))


def configure_logging(context: str = "", level: int | None = None) -> None:
    """Log to standard error. `context`, such as "job=ID", goes on each of this process's lines.

    Without a `level`, a child keeps the one that its parent gave it.
    """
    level = level or logging.getLogger("service").level or logging.INFO
    handler = logging.StreamHandler()
    prefix = f"{context} " if context else ""
    handler.setFormatter(RedactingFormatter(f"%(asctime)s %(levelname)s {prefix}%(message)s"))
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.captureWarnings(True)
    logging.getLogger("service").setLevel(level)
    # Dask installs a handler of its own when it is imported, and reports every connection.
    dask_log = logging.getLogger("distributed")
    dask_log.handlers.clear()
    dask_log.propagate = True
    dask_log.setLevel(max(level, logging.WARNING))

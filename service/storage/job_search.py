"""The jobs that fit a filter, a page at a time."""

from promise.contract.job_queries import JobFilter
from service.storage.database import Database
from service.storage.tables import JobRow

_NAME = "json_extract(details, '$.spec.name')"
_DATASET = "json_extract(details, '$.spec.dataset')"
_WORDS = f"casefold(id || char(10) || {_DATASET} || char(10) || coalesce({_NAME}, ''))"
_SORTS = {
    "created": "number",
    "name": f"casefold({_NAME})",
    "status": "status",
    "seconds": "json_extract(details, '$.result.seconds')",
    "test_loss": "json_extract(details, '$.result.test_loss')",
}


def search_jobs(
    database: Database, wanted: JobFilter, cursor: str | None, limit: int
) -> tuple[list[JobRow], str | None]:
    """Jobs that lack the value to sort by come last."""
    offered = {
        "status = ?": wanted.status,
        f"{_DATASET} = ?": wanted.dataset,
        f"instr({_WORDS}, ?)": wanted.search and wanted.search.casefold(),
    }
    conditions = {condition: value for condition, value in offered.items() if value}
    if wanted.sort == "created" and wanted.order != "asc":
        return database.jobs.page(cursor, limit, conditions)
    order = f"{_SORTS[wanted.sort]} {wanted.order or 'asc'} NULLS LAST"
    return database.jobs.sorted_page(order, cursor, limit, conditions)

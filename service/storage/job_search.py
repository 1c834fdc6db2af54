"""The jobs that fit a filter, a page at a time."""

import json

from promise.contract.job_queries import JobFilter
from service.storage.database import Database
from service.storage.tables import JobRow

_NAME = "json_extract(details, '$.spec.name')"
_DATASET = "json_extract(details, '$.spec.dataset')"
_KIND = "coalesce(json_extract(details, '$.spec.features.kind'), 'linear')"
_IS_TREES_ALONE = f"{_KIND} = 'learned' AND json_extract(details, '$.resolved.features.count') = 1"
# As the dashboard shows a job: one with no name is "Job ID".
_TEXT = (
    f"casefold(coalesce(nullif(trim({_NAME}), ''), 'job') || ' ' || jobs.id || ' ' || {_DATASET} "
    f"|| ' ' || {_KIND} || CASE {_KIND} WHEN 'linear' THEN '' WHEN 'trees' THEN ' boosted' "
    f"ELSE iif({_IS_TREES_ALONE}, ' boosted trees', ' features') END)"
)
_HAS_ALL_WORDS = f"NOT EXISTS (SELECT 1 FROM json_each(?) WHERE NOT instr({_TEXT}, value))"
_SORTS = {
    "created": "number",
    "name": f"casefold({_NAME})",
    "status": "status",
    "seconds": "coalesce(json_extract(details, '$.seconds'), "
    "json_extract(details, '$.result.seconds'))",
    "test_loss": "json_extract(details, '$.result.test_loss')",
}


def search_jobs(
    database: Database, wanted: JobFilter, cursor: str | None, limit: int
) -> tuple[list[JobRow], str | None]:
    """Jobs that lack the value to sort by come last."""
    offered = {
        "status = ?": wanted.status,
        f"{_DATASET} = ?": wanted.dataset,
        _HAS_ALL_WORDS: wanted.search and json.dumps(wanted.search.casefold().split()),
    }
    conditions = {condition: value for condition, value in offered.items() if value}
    if wanted.sort == "created" and wanted.order != "asc":
        return database.jobs.page(cursor, limit, conditions)
    order = f"{_SORTS[wanted.sort]} {wanted.order or 'asc'} NULLS LAST"
    if wanted.sort == "test_loss":
        # Only jobs with the same test rows and the same loss are ranked against each other.
        loss = "json_extract(details, '$.resolved.loss'), json_extract(details, '$.resolved.power')"
        order = f"{_SORTS['test_loss']} IS NULL, {_DATASET}, dataset_id, {loss}, {order}"
    return database.jobs.sorted_page(order, cursor, limit, conditions)

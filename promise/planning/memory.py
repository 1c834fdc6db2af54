"""Whether a plan fits in memory."""

from contextlib import suppress
from pathlib import Path

import psutil

from promise.contract.errors import InputError
from promise.planning.costs import Workload
from promise.planning.plan import Plan


def usable_memory() -> int:
    """The machine's memory, or its container's limit where that is lower."""
    limit = psutil.virtual_memory().total
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limit = min(limit, int(Path("/sys/fs/cgroup", name).read_text()))
    return limit


def require_room(plan: Plan, work: Workload, workers: int, memory_bytes: int) -> None:
    # Beyond a few, workers are taken to be on other machines.
    workers, options = min(workers, psutil.cpu_count() or 1), plan.preconditioner
    needed = work.job_bytes(plan.optimizer, options, workers)
    if needed <= memory_bytes:
        return
    rest = needed - work.preconditioner_bytes(options, workers)
    if work.table_bytes(plan.optimizer.kind) > needed / 2:
        field, advice = "optimizer.kind", 'Use "sgd", which keeps no table'
    elif rest <= memory_bytes and rest <= needed / 2:
        field = "preconditioner." + ("rank" if options.rank else "hessian_batch_size")
        advice = f"Lower {field}"
    elif "count" in work.feature_map.settings:
        field, advice = "features.count", "Lower features.count"
    else:
        field, advice = "dataset", "Use fewer rows or columns"
    raise InputError(
        f"This job needs about {needed / 1e9:,.2f} GB of memory, but {memory_bytes / 1e9:,.2f} GB "
        f"is available. {advice}.",
        code="out_of_memory",
        field=field,
    )

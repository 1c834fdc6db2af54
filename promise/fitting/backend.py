"""Where a job's rows are computed on."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from copy import copy
from typing import Self

from promise.cgroups import usable_cores
from promise.encoding.schema import Schema
from promise.fitting.tasks import Executor, ThreadExecutor
from promise.freed_memory import release_freed_memory
from promise.oracle.base import LocalOracle, Oracle
from promise.oracle.objective import Objective
from promise.planning.memory import usable_memory
from promise.planning.plan import Plan
from promise.planning.resolve import plain_schema
from promise.rows.source import RowSource
from promise.rows.views import View, through

# No stage of a large table's model search has more tasks, and each takes memory.
_MOST_THREADS = 5


class ComputeBackend:
    """This process. A cluster is a subclass."""

    workers = 1
    # What lies between the store and `source`.
    own_views: tuple[View, ...] = ()

    def __init__(
        self,
        source: RowSource,
        schema: Schema | None = None,
        memory_bytes: int | None = None,
        local_workers: int = 0,
    ):
        self.source, self.memory_bytes, self.local_workers = source, memory_bytes, local_workers
        self.schema = schema or plain_schema(source.summary)

    def seen_through(self, view: View, schema: Schema) -> Self:
        """As if the store held only the view's rows, which `schema` describes."""
        seen = copy(self)
        seen.source, seen.schema = view.applied_to(self.source), schema
        seen.own_views = (*self.own_views, view)
        return seen

    def executor_memory(self) -> float:
        """What all executors share."""
        return self.memory_bytes or usable_memory()

    @contextmanager
    def executors(
        self, views: Sequence[View], hold: Callable[[RowSource], object]
    ) -> Iterator[Callable[[], Sequence[Executor]]]:
        """Lists those that are there at the moment. Their tasks get `hold(rows)`."""
        context = hold(through(views, self.source))
        executors = [ThreadExecutor(context) for _ in range(min(usable_cores(), _MOST_THREADS))]
        try:
            yield lambda: executors
        finally:
            for executor in executors:
                executor.close()
            del context
            release_freed_memory()

    def oracle(self, objective: Objective, views: Sequence[View], plan: Plan) -> Oracle:
        return LocalOracle(objective, through(views, self.source), plan.room.shard_bytes)

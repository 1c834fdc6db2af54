"""Where a job's rows are computed on."""

from collections.abc import Sequence

from promise.data.schema import Schema
from promise.data.source import RowSource
from promise.data.views import View, through
from promise.oracle.base import LocalOracle, Oracle
from promise.oracle.objective import Objective
from promise.planning.plan import Plan
from promise.planning.resolve import plain_schema


class Site:
    """This process. A cluster is a subclass."""

    workers = 1

    def __init__(
        self,
        source: RowSource,
        schema: Schema | None = None,
        memory_bytes: int | None = None,
        local_workers: int = 0,
    ):
        self.source, self.memory_bytes, self.local_workers = source, memory_bytes, local_workers
        self.schema = schema or plain_schema(source.summary)

    def oracle(self, objective: Objective, views: Sequence[View], plan: Plan) -> Oracle:
        return LocalOracle(objective, through(views, self.source), plan.room.shard_bytes)

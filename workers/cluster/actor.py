"""A job's shard on one Dask worker."""

import traceback
import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from promise.contract.errors import PromiseError
from promise.contract.jobs import FeatureSpec
from promise.features import Labels, draw_features
from promise.oracle.problem import Problem
from promise.oracle.shard import Shard
from promise.version import __version__
from workers.redaction import redact
from workers.store.reader import Store


@dataclass(frozen=True)
class Parcel:
    """Crosses the wire as one pickle. Dask would take a bare tuple apart, and slowly."""

    content: Any = None
    error: dict[str, Any] | None = None

    def open(self) -> Any:
        if self.error:
            raise PromiseError(**self.error)
        return self.content


def version() -> str:
    """Engine and workers draw the same orders and sketches, so their generators must agree too."""
    rng = np.random.default_rng(0)
    draws = rng.permutation(100).tobytes() + rng.standard_normal(100, np.float32).tobytes()
    return f"{__version__} (NumPy random stream {zlib.crc32(draws):08x})"


def warm_up() -> None:
    """Load the compiled kernel, or compile it, so that a job's first step need not."""
    features = draw_features(FeatureSpec(kind="relu", count=1), 1, np.random.default_rng(0))
    ones = np.ones(1)
    features.visit(ones[:, None], ones, 0.0, Labels("squared", ones, ones), ones)


class ShardActor:
    """Its own failures come back inside parcels, so any exception means a lost worker."""

    def __init__(self) -> None:
        self._shard: Shard | None = None

    def version(self) -> str:
        return version()

    def load(self, parcel: Parcel) -> Parcel:
        url, store_id, problem = parcel.content
        assert isinstance(problem, Problem)
        try:
            store = Store.open(url)
            if store.id != store_id:
                raise PromiseError("Another dataset lies there.")
        except PromiseError as error:
            message = (
                f"cannot see the dataset. {error.message} Every worker needs the datasets at the "
                "same path or URL as the server."
            )
            return Parcel(error={"message": message, "code": "store_not_visible"})
        if problem.features.kind != "linear":
            warm_up()
        self._shard = Shard(problem, store)
        return Parcel()

    def compute(self, parcel: Parcel) -> Parcel:
        method, arguments = parcel.content
        try:
            with np.errstate(over="ignore", invalid="ignore"):
                return Parcel(getattr(self._shard, method)(*arguments))
        except PromiseError as error:
            return Parcel(error=error.to_json())
        except MemoryError:
            message = "A worker ran out of memory. Use fewer features or a smaller preconditioner."
            return Parcel(error={"message": message, "code": "out_of_memory"})
        except Exception:
            message = redact(f"A worker failed: {traceback.format_exc(limit=-3)}")
            return Parcel(error={"message": message, "code": "worker_failed"})

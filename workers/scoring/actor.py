"""A saved model on one Dask worker."""

import io
import traceback
from collections.abc import Callable
from typing import Any

from promise.contract.errors import PromiseError
from promise.model.fitted import load_model
from workers.cluster.actor import Parcel, version
from workers.redaction import redact


class ModelActor:
    """Its own failures come back inside parcels, so any exception means a lost worker."""

    def version(self) -> str:
        return version()

    def load(self, parcel: Parcel) -> Parcel:
        self._task, model_file = parcel.content
        self._model = load_model(io.BytesIO(model_file))
        return Parcel()

    def compute(self, parcel: Parcel) -> Parcel:
        return _wrapped(lambda: self._task(self._model, parcel.content))


def _wrapped(call: Callable[[], Any]) -> Parcel:
    try:
        return Parcel(call())
    except PromiseError as error:
        return Parcel(error=error.to_json())
    except MemoryError:
        return Parcel(error={"message": "A worker ran out of memory.", "code": "out_of_memory"})
    except Exception:
        message = redact(f"A worker failed: {traceback.format_exc(limit=-3)}")
        return Parcel(error={"message": message, "code": "worker_failed"})

"""A saved model on one Dask worker."""

import io
import traceback
from collections.abc import Callable
from typing import Any

from promise.contract.errors import PromiseError
from promise.model.fitted import load_model
from workers.cluster.actor import Payload, version
from workers.redaction import redact


class ModelActor:
    """Its own failures come back inside parcels, so any exception means a lost worker."""

    def version(self) -> str:
        return version()

    def load(self, payload: Payload) -> Payload:
        self._task, model_file = payload.content
        self._model = load_model(io.BytesIO(model_file))
        return Payload()

    def compute(self, payload: Payload) -> Payload:
        return _wrapped(lambda: self._task(self._model, payload.content))


def _wrapped(call: Callable[[], Any]) -> Payload:
    try:
        return Payload(call())
    except PromiseError as error:
        return Payload(error=error.to_json())
    except MemoryError:
        return Payload(error={"message": "A worker ran out of memory.", "code": "out_of_memory"})
    except Exception:
        message = redact(f"A worker failed: {traceback.format_exc(limit=-3)}")
        return Payload(error={"message": message, "code": "worker_failed"})

"""Routes that use a job's trained model."""

from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fastapi.responses import FileResponse
from pydantic import Field

from promise.contract.errors import InputError
from promise.contract.fields import Request
from promise.contract.records import Predictions
from service.api.routing import JsonRoute, TheBackend, new_router
from service.backend import Backend

if TYPE_CHECKING:
    from promise.model.fitted import Model


class PredictRoute(JsonRoute):
    def limit(self, backend: Backend) -> tuple[int, str]:
        return backend.settings.max_predict_bytes, "Send fewer rows at a time."


class PredictRequest(Request):
    rows: list[list[Any]] = Field(
        min_length=1,
        fail_fast=True,
        description="Each row's cells, in the dataset's column order and without the label",
    )


class ModelResponse(FileResponse):
    media_type = "application/octet-stream"


router = new_router("/v1/jobs", "models", PredictRoute)


@router.get("/{id}/model", response_class=ModelResponse, status_code=200)
def download_model(id: str, backend: TheBackend) -> ModelResponse:
    """The file that `promise.load_model` reads."""
    path = _model_path(id, backend)
    return ModelResponse(path, filename=f"{id}.npz", media_type=ModelResponse.media_type)


@router.post("/{id}/predict")
def predict(id: str, body: PredictRequest, backend: TheBackend) -> Predictions:
    """Predictions in the dataset's own labels; probabilities are of the positive class."""
    path = _model_path(id, backend)
    model = _load(path, path.stat().st_mtime_ns)
    try:
        margins = model.margins(model.schema.encode(body.rows))
    except InputError as error:
        raise InputError(error.message, code=error.code, field="rows") from error
    logistic = model.loss == "logistic"
    return Predictions(
        predictions=model.predictions_from(margins).tolist(),
        probabilities=model.probabilities_from(margins).tolist() if logistic else None,
    )


def _model_path(job_id: str, backend: Backend) -> Path:
    job = backend.queue.get(job_id)
    path = backend.home.model(job.id)
    if not path.exists():
        advice = "Wait for it to succeed." if job.active else "Resume it to get one."
        raise InputError(f"Job {job.id} ({job.status}) has no model. {advice}", code="no_model")
    return path


@lru_cache(maxsize=2)
def _load(path: Path, modified: int) -> "Model":
    """`modified` is in the cache's key because extending a job replaces its model."""
    from promise.model.fitted import load_model  # brings in numba, which nothing else here needs

    return load_model(path)

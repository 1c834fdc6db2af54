"""The web application of `promise serve --model`: one model, with no Dask or database."""

import asyncio
from typing import Any

from fastapi import FastAPI, Request, Response
from starlette.concurrency import run_in_threadpool

from promise.contract.scorings import PredictRequest
from promise.encoding.schema import Schema
from promise.model.fitted import Model
from promise.version import __version__
from service.api.base_app import new_app
from service.api.predicting import MAX_INLINE_BYTES, answer_small, described, read_body
from service.api.routing import new_router
from service.predictions.answer import answer, parse_request
from service.settings import Settings

_LEVELS_SHOWN = 20
# A browser cannot show a LIBSVM model's many thousands.
_COLUMNS_SHOWN = 1000


def create_model_app(model: Model, settings: Settings) -> FastAPI:
    router, one_at_a_time = new_router("", "model"), asyncio.Lock()

    async def the_model() -> Model:
        return model

    @router.post("/v1/predict", **described(_request_schema(model.schema, not settings.token)))
    async def predict(request: Request) -> Response:
        """Predictions in the training file's own labels, with their probabilities."""
        advice = "Send fewer rows at a time, or give a whole file to `promise predict`."
        content = await read_body(request, settings.max_predict_bytes, advice)
        if len(content) <= MAX_INLINE_BYTES:
            reply = await answer_small(content, the_model)
        else:
            async with one_at_a_time:  # Each takes many times its size in memory.
                reply = await run_in_threadpool(lambda: answer(parse_request(content), model))
        return Response(reply, media_type="application/json")

    @router.get("/healthz")
    async def health() -> dict[str, str]:
        """200 once the model is loaded. Needs no token."""
        return {"status": "ok", "version": __version__}

    summary = f"Predictions from one model: {model.loss} loss, features: {model.features.kind}."
    return new_app(summary, [router], settings)


def _request_schema(schema: Schema, with_levels: bool) -> dict[str, Any]:
    """Levels are training data, and the page needs no token. So a token keeps them off it."""
    columns = range(min(schema.inputs, _COLUMNS_SHOWN))
    cells = {schema.name(c): _cell_schema(schema, c, with_levels) for c in columns}
    required = [schema.name(column) for column in columns if column not in schema.texts]
    named = {"title": "Named row", "type": "object", "properties": cells, "required": required}
    fewest = schema.inputs - len(schema.appended)
    listed = {"title": "Cells in order", "type": "array", "items": {}, "minItems": fewest}
    request = PredictRequest.model_json_schema()
    request["properties"]["rows"]["items"] = {"anyOf": [named, listed]}
    if len(cells) == schema.inputs:
        request["examples"] = [{"rows": [{n: cell["examples"][0] for n, cell in cells.items()}]}]
    return request


def _cell_schema(schema: Schema, column: int, with_levels: bool) -> dict[str, Any]:
    examples: list[Any]
    if column in schema.categories:
        words = schema.categories[column][:_LEVELS_SHOWN] if with_levels else []
        kind, examples = "string", [word for word in words if word] or [""]
        description = f"A category with {len(schema.categories[column]):,} levels"
    elif column in schema.texts:
        kind, examples, description = "string", ["A few words"], "Free text"
    elif column in schema.times:
        kind, examples, description = "string", ["2024-12-31T23:59:00Z"], "A date or time"
    else:
        kind, examples, description = "number", [1], "A number"
    return {"type": [kind, "null"], "description": description, "examples": examples}

"""What the two predict routes share: their description, and where a request is worked on."""

from collections.abc import Awaitable, Callable
from typing import Any

from fastapi import Request
from starlette.concurrency import run_in_threadpool

from promise.contract.records import ManyClassPredictions, Predictions
from promise.model.fitted import Model
from service.api.routing import bounded_body
from service.predictions.answer import answer, parse_request

# Up to here a thread is quicker than a new process, and holds up no other request for long.
MAX_INLINE_BYTES = 2**16
# So few rows take less time than handing them to a thread and back.
_FEW_ROWS = 4


def described(request_schema: dict[str, Any]) -> dict[str, Any]:
    """A route's arguments for the OpenAPI page. The route reads its body itself."""
    content = {"application/json": {"schema": request_schema}}
    return {
        "response_model": Predictions | ManyClassPredictions,
        "openapi_extra": {"requestBody": {"required": True, "content": content}},
    }


async def read_body(request: Request, limit: int, advice: str) -> bytes:
    return b"".join([piece async for piece in bounded_body(request, limit, advice)])


async def answer_small(content: bytes, find_model: Callable[[], Awaitable[Model]]) -> bytes:
    """For a body of up to `MAX_INLINE_BYTES`."""
    request = parse_request(content)
    model = await find_model()
    # A model's first explanation loads a kernel, which must not hold up the event loop.
    if len(request.rows) <= _FEW_ROWS and not (request.reasons or request.contributions):
        return answer(request, model)
    return await run_in_threadpool(answer, request, model)

"""What the routes share: bounded JSON bodies, paging, and the way to the backend."""

import asyncio
from collections.abc import AsyncIterator, Callable, Coroutine
from typing import TYPE_CHECKING, Annotated, Any

from fastapi import APIRouter, Depends, Request, Response
from fastapi.responses import FileResponse
from fastapi.routing import APIRoute
from pydantic import Field
from starlette.datastructures import MutableHeaders
from starlette.requests import ClientDisconnect

from promise.contract import fields
from promise.contract.errors import InputError
from promise.contract.validation import parse_json
from service.api.errors import ErrorReply

if TYPE_CHECKING:
    from service.backend import Backend
else:
    Backend = object  # Importing it would bring Dask into `promise serve --model`.

MAX_SPEC_BYTES = 2**20
# A sender that is cut off never says so, and its half of a file would stay for ever.
BODY_SILENCE_SECONDS = 300
_SEND_FILES_ELSEWHERE = "To send a data file, PUT it to /v1/datasets/NAME or /v1/scorings/ID."


async def _backend(request: Request) -> Backend:
    return request.app.state.backend


TheBackend = Annotated[Backend, Depends(_backend)]


class Paging(fields.Request):
    limit: int = Field(100, ge=1, le=1000)
    cursor: str | None = Field(None, pattern=r"^[0-9]{0,18}$", description="A page's `next`")


class Download(FileResponse):
    media_type = "application/octet-stream"


async def bounded_body(request: Request, limit: int, advice: str) -> AsyncIterator[bytes]:
    """The body's pieces. An honest Content-Length is refused before a byte is read."""
    too_large = InputError(f"The body is over {limit:,} bytes. {advice}", code="too_large")
    if int(request.headers.get("content-length", 0)) > limit:
        raise too_large
    received, pieces = 0, request.stream()
    try:
        while True:
            async with asyncio.timeout(BODY_SILENCE_SECONDS):
                if not (piece := await anext(pieces, b"")):
                    return
            received += len(piece)
            if received > limit:
                raise too_large
            yield piece
    except ClientDisconnect:
        raise InputError("The connection closed before the body ended.") from None
    except TimeoutError:
        raise InputError(f"No more of the body came for {BODY_SILENCE_SECONDS} s.") from None


class ParsedRequest(Request):
    """Hands FastAPI a body that we have already read."""

    def __init__(self, request: Request, content: bytes):
        super().__init__(request.scope, request.receive)
        self._content = content
        # `curl -d` calls its body a form. The Origin check is what keeps real forms out.
        MutableHeaders(scope=self.scope)["content-type"] = "application/json"
        self._parsed = parse_json(content)

    async def body(self) -> bytes:
        return self._content

    async def json(self) -> Any:
        return self._parsed


class JsonRoute(APIRoute):
    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def handle_bounded(request: Request) -> Response:
            if self.body_field is not None:
                pieces = bounded_body(request, MAX_SPEC_BYTES, _SEND_FILES_ELSEWHERE)
                request = ParsedRequest(request, b"".join([piece async for piece in pieces]))
            return await handle(request)

        return handle_bounded


def new_router(prefix: str, tag: str) -> APIRouter:
    refusal = {"model": ErrorReply, "description": "What is wrong, and what to change"}
    return APIRouter(prefix=prefix, tags=[tag], route_class=JsonRoute, responses={"4XX": refusal})

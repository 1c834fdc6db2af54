"""A request's body, saved as a file."""

import os
from pathlib import Path
from typing import Annotated, BinaryIO

from fastapi import Request
from pydantic import Field
from starlette.concurrency import run_in_threadpool

from promise.contract.errors import InputError
from service.api.routing import bounded_body
from service.backend import Backend
from workers.limits import DISK_RESERVE_BYTES

WRITE_BYTES = 4 * 2**20

BYTES = {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}
FILE_BODY = {"requestBody": {"required": True, "content": BYTES}}

FileName = Annotated[
    str | None, Field(max_length=255, description="What the file is called, to show it by")
]


async def receive_file(request: Request, path: Path, backend: Backend) -> None:
    def require_disk(size: int) -> None:
        room = max(0, backend.home.free_bytes() - DISK_RESERVE_BYTES)
        if size > room:
            raise InputError(
                f"The upload does not fit: the server's disk has room for {room:,} more bytes. "
                "Free some space, or compress the file.",
                code="too_large",
            )

    def write(file: BinaryIO, block: bytearray) -> None:
        require_disk(len(block))
        file.write(block)
        file.flush()
        block.clear()

    limit = backend.settings.max_upload_bytes
    require_disk(int(request.headers.get("content-length", 0)))
    with path.open("wb") as file:
        block = bytearray()
        async for piece in bounded_body(request, limit, "Raise PROMISE_MAX_UPLOAD_BYTES."):
            block += piece
            if len(block) >= WRITE_BYTES:
                await run_in_threadpool(write, file, block)
        await run_in_threadpool(write, file, block)
        await run_in_threadpool(os.fsync, file.fileno())

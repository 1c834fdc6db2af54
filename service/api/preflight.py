"""Lets a caller learn that an upload would be refused before it sends the file.

`OPTIONS URL` with `Upload-Length: N` gets the error that a `PUT` of N bytes would get before its
body is read, or else 204. It is for callers that cannot send `Expect: 100-continue`.
"""

from fastapi import Response
from starlette.datastructures import Headers, MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send


class UploadPreflight:
    def __init__(self, app: ASGIApp):
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        length = Headers(scope=scope).get("upload-length", "")
        if scope["method"] != "OPTIONS" or not (length.isdecimal() and len(length) < 20):
            return await self._app(scope, receive, send)
        upload = {**scope, "method": "PUT"}
        MutableHeaders(scope=upload)["content-length"] = length
        admitted = False

        async def hang_up() -> Message:
            nonlocal admitted
            admitted = True
            return {"type": "http.disconnect"}

        async def send_refusal(message: Message) -> None:
            if not admitted:
                await send(message)

        await self._app(upload, hang_up, send_refusal)
        if admitted:
            await Response(status_code=204)(scope, receive, send)

"""HTTP requests to the service: retried when that is safe, failing with our own errors."""

import os
import random
import time
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import httpx
from pydantic import BaseModel

from promise.client.proxies import http_client
from promise.contract.errors import InputError, PromiseError
from promise.contract.records import ErrorDetail
from promise.version import __version__

Record = TypeVar("Record", bound=BaseModel)

_BAD_INPUT = {400, 413, 415, 422}
_BRIEFLY_DOWN = {502, 503, 504}
_NEVER_SENT = (httpx.ConnectError, httpx.ConnectTimeout, httpx.PoolTimeout)
# A smaller upload is sent about as quickly as it can be asked about.
_REHEARSED_BYTES = 2**20


def default_url() -> str:
    """PROMISE_SERVER, or else where `promise serve` listens in this environment."""
    port = os.environ.get("PROMISE_PORT", "")
    return (
        os.environ.get("PROMISE_SERVER") or f"http://127.0.0.1:{port if port.isdigit() else 8000}"
    )


class Connection:
    def __init__(self, url: str, token: str | None, retry_seconds: float):
        address = _parse_address(url)
        headers = {"User-Agent": f"promise-train/{__version__}"}
        if token := (token or "").strip():
            if not (token.isascii() and token.isprintable()):
                raise InputError("The token must be printable ASCII text.", field="token")
            headers["Authorization"] = f"Bearer {token}"
        self.url = str(address.copy_with(userinfo=b"")).rstrip("/")
        self._http = http_client(
            address, base_url=address, headers=headers, timeout=httpx.Timeout(120, connect=10)
        )
        self._retry_seconds = retry_seconds
        self._has_answered = False

    def close(self) -> None:
        self._http.close()

    def record(self, kind: type[Record], method: str, path: str, **request: Any) -> Record:
        response = self.send(method, path, **request)
        try:
            return kind.model_validate_json(response.content)
        except ValueError:
            raise self._stranger(response) from None

    def send(
        self,
        method: str,
        path: str,
        *,
        repeatable: bool = False,
        body: Callable[[], Iterable[bytes]] | None = None,
        **request: Any,
    ) -> httpx.Response:
        """`repeatable` says that the server may get this request twice, as it may any GET."""
        repeatable = repeatable or method == "GET"
        size = int(httpx.Headers(request.get("headers")).get("content-length", 0))
        if method == "PUT" and size > _REHEARSED_BYTES:
            self._rehearse(path, size, request)
        give_up: float | None = None
        pause = 0.1
        while True:
            try:
                response = self._http.request(
                    method, path, content=body() if body else None, **request
                )
            except httpx.RequestError as cause:
                error = self._unreachable(cause)
                # A server that never answered is a wrong address more often than a restart.
                retry = self._has_answered if isinstance(cause, _NEVER_SENT) else repeatable
            else:
                self._has_answered = True
                if response.is_success:
                    return response
                error = self._refusal(response)
                retry = repeatable and response.status_code in _BRIEFLY_DOWN
            give_up = give_up or time.monotonic() + self._retry_seconds
            if not retry or time.monotonic() >= give_up:
                raise error
            time.sleep(pause * random.uniform(0.5, 1))
            pause = min(2 * pause, 2)

    def _rehearse(self, path: str, size: int, request: dict[str, Any]) -> None:
        """httpx reads no reply until it has sent the whole body, so ask first."""
        headers = httpx.Headers(request["headers"])
        del headers["content-length"]
        headers["upload-length"] = str(size)
        try:
            self.send(
                "OPTIONS", path, repeatable=True, headers=headers, params=request.get("params")
            )
        except PromiseError as error:
            # An older server, or a proxy, does not know the question.
            if error.code not in ("method_not_allowed", "bad_response"):
                raise

    def _unreachable(self, cause: httpx.RequestError) -> PromiseError:
        reason = str(cause).rstrip(".") or type(cause).__name__
        return PromiseError(
            f"No answer from {self.url} ({reason}). Start a server with `promise serve`, "
            "or set PROMISE_SERVER to the address of one.",
            code="unreachable",
        )

    def _refusal(self, response: httpx.Response) -> PromiseError:
        try:
            detail = ErrorDetail.model_validate(response.json()["error"])
        except (ValueError, KeyError, TypeError):
            return self._stranger(response)
        if response.status_code == 401:
            detail.message = f"{self.url} needs its token. Set PROMISE_TOKEN to the server's."
        kind = InputError if response.status_code in _BAD_INPUT else PromiseError
        return kind(detail.message, code=detail.code, field=detail.field)

    def _stranger(self, response: httpx.Response) -> PromiseError:
        return PromiseError(
            f"{self.url} answered HTTP {response.status_code}, but not as a PROMISE server does. "
            "Check the address.",
            code="bad_response",
        )


def _parse_address(url: str) -> httpx.URL:
    try:
        address = httpx.URL(url if "://" in url else f"http://{url}")
        if address.scheme in ("http", "https") and address.host and (address.port or 0) < 2**16:
            return address
    except httpx.InvalidURL:
        pass
    raise InputError("The server's address must look like http://HOST:PORT.", field="server")

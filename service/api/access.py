"""Who may call: the Host, the Origin and the token of every request."""

import hashlib
import hmac
import ipaddress
import re
import socket

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Receive, Scope, Send

from promise.contract.errors import InputError
from service.api.errors import error_response
from service.settings import Settings

PUBLIC_PATHS = ("/", "/healthz", "/docs", "/openapi.json")
HOST_HEADER = re.compile(r"(?:\[(?P<v6>[0-9a-f:.]+)\]|(?P<name>[a-z0-9._-]+))(?::\d+)?")


class AccessGuard:
    def __init__(self, app: ASGIApp, settings: Settings):
        self._app = app
        names = ["localhost", settings.host, *settings.allowed_hosts]
        if settings.token:
            names.append(socket.gethostname())
        self._names = {name.lower() for name in names}
        self._token = settings.token and _digest(settings.token.get_secret_value().encode())

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        headers = Headers(scope=scope)
        host = headers.get("host", "").lower()
        try:
            self._check_host(host)
            self._check_origin(headers.get("origin"), host)
            if not _is_public(scope["path"]):
                self._check_token(headers.get("authorization", ""))
        except InputError as error:
            await error_response(error)(scope, receive, send)
        else:
            await self._app(scope, receive, send)

    def _check_host(self, host: str) -> None:
        """A web page can point its own name at us (DNS rebinding), but not an address."""
        if match := HOST_HEADER.fullmatch(host):
            name = match["v6"] or match["name"]
            if name in self._names or "*" in self._names or _is_address(name):
                return
        raise InputError(
            "This server does not answer to that host name. Add it to PROMISE_ALLOWED_HOSTS.",
            code="forbidden_host",
            field="Host",
        )

    def _check_origin(self, origin: str | None, host: str) -> None:
        if origin is not None and origin.lower() not in (f"http://{host}", f"https://{host}"):
            raise InputError(
                "Pages from other sites may not call this server. A proxy must pass Host on.",
                code="forbidden_origin",
                field="Origin",
            )

    def _check_token(self, authorization: str) -> None:
        if not self._token:
            return
        scheme, _, given = authorization.partition(" ")
        matches = hmac.compare_digest(_digest(given.strip().encode("latin-1")), self._token)
        if not matches or scheme.lower() != "bearer":
            raise InputError(
                "Send the server's PROMISE_TOKEN in the header 'Authorization: Bearer TOKEN'.",
                code="unauthorized",
                field="Authorization",
            )


def _is_public(path: str) -> bool:
    """A browser opens the two pages without a header. They hold no data, and ask for the token."""
    return path in PUBLIC_PATHS or path.startswith(("/static/", "/docs/assets/"))


def _digest(token: bytes) -> bytes:
    """Comparing digests hides the token's length too."""
    return hashlib.sha256(token).digest()


def _is_address(name: str) -> bool:
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return False
    return True

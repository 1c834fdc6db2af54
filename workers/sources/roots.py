"""The data roots: the folders and URLs under which a server may read."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import unquote, urlsplit

from promise.contract.errors import InputError
from workers.redaction import redact

Roots = Sequence[str] | None
_PORTS = {"http": 80, "https": 443}


def is_allowed(location: str, roots: Roots) -> bool:
    if is_url(location):
        # fsspec reads "a::b" as a chain of file systems, which can end anywhere.
        allowed = is_web(location) or "::" not in location
        if roots is not None:
            allowed &= any(_url_is_under(location, root) for root in roots if is_url(root))
    else:
        path = Path(os.path.realpath(location))
        allowed = roots is None or any(path.is_relative_to(root) for root in local_roots(roots))
    return allowed


def require_allowed(location: str, roots: Roots, name: str | None = None) -> None:
    if not is_allowed(location, roots):
        raise InputError(
            f"{redact(name or location)} is outside the data roots. Move it under one, "
            "upload it, or start the server with another --data-root.",
            code="forbidden_source",
            field="source",
        )


def is_web(source: str) -> bool:
    return source.lower().startswith(("http://", "https://"))


def is_url(source: str) -> bool:
    return "://" in source and not source.startswith("file://")


def local_path(source: str) -> Path:
    return Path(os.path.expanduser(source.removeprefix("file://")))  # noqa: PTH111 (never raises)


def local_roots(roots: Roots) -> list[Path]:
    return [local_path(root).resolve() for root in roots or () if not is_url(root)]


def _url_is_under(url: str, root: str) -> bool:
    try:
        (origin, path), (root_origin, root_path) = _url_parts(url), _url_parts(root)
    except ValueError:
        return False
    # Servers differ on what ".." means once escaped, so no spelling of it is let through.
    climbs = any(part.split(";")[0] == ".." for part in path)
    return origin == root_origin and path[: len(root_path)] == root_path and not climbs


def _url_parts(url: str) -> tuple[object, list[str]]:
    parts = urlsplit(url)
    if "\\" in parts.netloc or re.search(r"[\x00-\x1f]", url):
        raise ValueError("parsers disagree on such a URL")
    if not is_web(url):
        _, _, rest = url.partition("://")
        return parts.scheme, [part for part in rest.split("/") if part]
    path = re.split(r"[/\\]", unquote(unquote(parts.path)))
    origin = parts.scheme, parts.hostname, parts.port or _PORTS[parts.scheme]
    return origin, [part for part in path if part not in ("", ".")]

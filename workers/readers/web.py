"""Download an http(s) source, checking every redirect against the data roots."""

import logging
from collections.abc import Callable, Iterator

import httpx

from promise.contract.errors import InputError
from workers.redaction import redact
from workers.sources.files import Roots, is_web, require_allowed

_MAX_REDIRECTS = 10


def _redact_record(record: logging.LogRecord) -> bool:
    record.msg, record.args = redact(record.getMessage()), ()
    return True


# httpx logs each request's whole URL, signed query and all.
logging.getLogger("httpx").addFilter(_redact_record)


def download(url: str, roots: Roots, progress: Callable[[float], None]) -> Iterator[bytes]:
    name = redact(url)
    try:
        with httpx.Client(timeout=60) as client:
            for _ in range(_MAX_REDIRECTS):
                with client.stream("GET", url) as response:
                    if not response.has_redirect_location:
                        yield from _body(name, response, progress)
                        return
                    url = str(response.url.join(response.headers["location"]))
                # No root can allow a redirect off the web, to a local file.
                require_allowed(
                    url, roots if is_web(url) else [], f"{name} redirects to {url}, which"
                )
        cause = "it redirects too many times"
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        cause = redact(str(error)) or type(error).__name__
    raise InputError(f"Cannot download {name}: {cause}.", code="unreadable_source", field="source")


def _body(
    name: str, response: httpx.Response, progress: Callable[[float], None]
) -> Iterator[bytes]:
    if response.status_code != httpx.codes.OK:
        raise InputError(
            f"Cannot download {name}: the server answered {response.status_code}.",
            code="source_not_found" if response.status_code == 404 else "unreadable_source",
            field="source",
        )
    size = int(response.headers.get("content-length", 0))
    for block in response.iter_bytes(2**20):
        progress(min(response.num_bytes_downloaded / size, 1.0) if size else 0.0)
        yield block

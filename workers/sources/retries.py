"""When to ask a web server again."""

import errno
import time

import httpx

ATTEMPTS = 13
FIRST_PAUSE_SECONDS = 0.5
_LONGEST_PAUSE_SECONDS = 15
TIMEOUT = httpx.Timeout(60, connect=15)


class Busy(httpx.HTTPError):
    """The server answered, but asks for another try."""


def require_ready(response: httpx.Response) -> None:
    if response.status_code in (408, 429, 500, 502, 503, 504):
        raise Busy(f"the server answered {response.status_code}")


class RetryPolicy:
    """Allows `ATTEMPTS` failures in a row, which take two minutes or more.

    Until the server has `answered`, a refusal or an unknown name means a wrong address.
    """

    def __init__(self, answered: bool = False):
        self.answered = answered
        self._failures = 0

    def renew(self) -> None:
        self._failures = 0

    def pause_after(self, error: httpx.HTTPError) -> None:
        """Raises `error` if another try is not worth it."""
        self._failures += 1
        if self._failures >= ATTEMPTS or not (self.answered or _is_outage(error)):
            raise error
        time.sleep(min(FIRST_PAUSE_SECONDS * 2 ** (self._failures - 1), _LONGEST_PAUSE_SECONDS))


def _is_outage(error: BaseException | None) -> bool:
    if isinstance(error, Busy | httpx.TimeoutException):
        return True
    while error and getattr(error, "errno", None) != errno.EHOSTUNREACH:
        error = error.__cause__ or error.__context__
    return error is not None

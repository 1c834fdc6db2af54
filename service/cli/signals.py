"""Lets commands that hold temporary folders or processes tidy up when they are told to stop."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager

_STOPS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


@contextmanager
def terminate_cleanly() -> Iterator[None]:
    """Treat `kill` and a closed terminal like Ctrl-C, unless they are ignored, as under nohup."""
    fatal = [stop for stop in _STOPS if signal.getsignal(stop) == signal.SIG_DFL]
    for stop in fatal:
        signal.signal(stop, signal.default_int_handler)
    try:
        yield
    finally:
        for stop in fatal:
            signal.signal(stop, signal.SIG_DFL)

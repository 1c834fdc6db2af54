"""The process that workers, engines and importers are forked from.

It imports the libraries and loads the kernels once, so a child is ready in milliseconds. The one
in `multiprocessing` would re-import the caller's main module in each child, start a tracker
process, and leave its children running when the server is killed.
"""

import gc
import logging
import os
import pkgutil
import signal
import socket
import sys
import threading
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import NoReturn

log = logging.getLogger("service.processes.fork_server")

# Set in a child when the server, or a SIGTERM, asks it to save its work and end.
stop_requested = threading.Event()


def main() -> None:
    requests = socket.socket(fileno=int(sys.argv[1]))
    try:
        pkgutil.resolve_name(sys.argv[2])()
    except Exception:
        log.exception("could not preload; each child will try for itself")
    gc.freeze()  # or the collector would touch, and so copy, every shared page
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    with suppress(ConnectionError):
        while descriptors := socket.recv_fds(requests, 1, 1)[1]:
            if os.fork() == 0:
                requests.close()
                _run_child(Connection(descriptors[0]))
            os.close(descriptors[0])
    # The server is gone. This also reaches children that are hung or deep in a C library.
    os.killpg(os.getpid(), signal.SIGKILL)


def _run_child(server: Connection) -> NoReturn:
    try:
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        signal.signal(signal.SIGTERM, lambda *_: stop_requested.set())
        server.send(os.getpid())
        role, target, arguments = server.recv()
        with suppress(OSError):
            Path("/proc/self/comm").write_text(f"promise-{role}")  # the name that `top` shows
        threading.Thread(target=_listen, args=(server,), daemon=True).start()
        server.send(pkgutil.resolve_name(target)(*arguments))
    except Exception:
        log.exception("a child process failed")
    finally:
        os._exit(0)


def _listen(server: Connection) -> NoReturn:
    with suppress(EOFError, OSError):
        while server.recv():
            stop_requested.set()
    os._exit(1)

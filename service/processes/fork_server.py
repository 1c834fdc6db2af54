"""The process that starts workers, engines and importers.

It imports the libraries and loads the kernels once, so a forked child is ready in milliseconds.
Where forking is unsafe, it spawns an interpreter for each child instead. The fork server in
`multiprocessing` would re-import the caller's main module in each child, start a tracker process,
and leave its children running when the server is killed.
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

PULSE_SECONDS = 0.5

# Set in a child when the server, or a SIGTERM, asks it to save its work and end.
stop_requested = threading.Event()


def command(function: str, *arguments: object) -> list[str]:
    """Runs one of this module's functions in a new interpreter, with the arguments as text."""
    program = f"import sys, {__name__} as here; here.{function}(*sys.argv[1:])"
    # -P: the current folder holds users' data, and must not supply modules.
    return [sys.executable, "-P", "-c", program, *map(str, arguments)]


def main(descriptor: str, preload: str, start_method: str) -> None:
    requests = socket.socket(fileno=int(descriptor))
    requests.set_inheritable(False)
    if start_method == "fork":
        _preload(preload)
        gc.freeze()  # or the collector would touch, and so copy, every shared page
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    with suppress(ConnectionError):
        while descriptors := socket.recv_fds(requests, 1, 2)[1]:
            if start_method == "spawn":
                _spawn(descriptors, preload)
            elif os.fork() == 0:
                requests.close()
                run_child(descriptors[0], descriptors[1])
            for ours in descriptors:
                os.close(ours)
    # The server is gone. This also reaches children that are hung or deep in a C library.
    os.killpg(os.getpid(), signal.SIGKILL)


def run_child(connection: int | str, pulse: int | str, preload: str | None = None) -> NoReturn:
    try:
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        signal.signal(signal.SIGTERM, lambda *_: stop_requested.set())
        server, beats = Connection(int(connection)), socket.socket(fileno=int(pulse))
        server.send(os.getpid())
        role, target, arguments, log_level = server.recv()
        with suppress(OSError):
            Path("/proc/self/comm").write_text(f"promise-{role}")  # the name that `top` shows
        threading.Thread(target=_listen, args=(server, beats), daemon=True).start()
        if preload:
            _preload(preload)
        logging.getLogger("service").setLevel(log_level)
        server.send(pkgutil.resolve_name(target)(*arguments))
    except Exception:
        log.exception("a child process failed")
    finally:
        os._exit(0)


def _preload(function: str) -> None:
    try:
        pkgutil.resolve_name(function)()
    except Exception:
        log.exception("could not preload; each child will load what it needs")


def _spawn(descriptors: list[int], preload: str) -> None:
    for descriptor in descriptors:
        os.set_inheritable(descriptor, True)
    os.posix_spawn(sys.executable, command("run_child", *descriptors, preload), os.environ)


def _listen(server: Connection, beats: socket.socket) -> NoReturn:
    with suppress(EOFError, OSError):
        while True:
            if server.poll(PULSE_SECONDS):
                server.recv()
                stop_requested.set()
            with suppress(OSError):
                beats.send(b".", socket.MSG_DONTWAIT)
    os._exit(1)

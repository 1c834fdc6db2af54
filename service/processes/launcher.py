"""Starting, stopping and outliving child processes."""

import logging
import math
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, suppress
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from typing import Any

import psutil

from service.processes.fork_server import command
from service.processes.watchdog import HUNG_SECONDS, LOOKS, Vitals, Watchdog

log = logging.getLogger(__name__)


class Child:
    """One function call in another process. `result` stays None if the process died in it."""

    def __init__(self, connection: Connection, pid: int):
        self.connection = connection
        self.pid = pid
        self.started_at = time.monotonic()
        self.result: Any = None
        self.deadline: float | None = None
        self.process = psutil.Process(pid)

    def ended(self, timeout: float = 0) -> bool:
        """Also kills the child once a deadline set by `stop` has passed."""
        if self.deadline is not None and time.monotonic() > self.deadline:
            self._send_kill()
        try:
            while not self.connection.closed and self.connection.poll(timeout):
                self.result = self.connection.recv()
        except (EOFError, OSError):
            self.connection.close()
        return self.connection.closed

    def stop(self, grace_seconds: float) -> None:
        """A later call can bring the deadline forward."""
        if self.deadline is None:
            with suppress(OSError):
                self.connection.send("stop")
        self.deadline = min(self.deadline or math.inf, time.monotonic() + grace_seconds)

    def kill(self) -> None:
        self._send_kill()
        self.ended(timeout=5)

    def _send_kill(self) -> None:
        with suppress(psutil.NoSuchProcess):
            self.process.kill()


class Launcher:
    """Owns the fork server. Functions go by "module:name", so that we need not import them."""

    def __init__(
        self, preload: str, start_method: str | None = None, hung_seconds: float = HUNG_SECONDS
    ):
        self.hung_seconds = hung_seconds
        self._preload = preload
        # On macOS, the system's BLAS and network libraries can crash in a forked child.
        self._start_method = start_method or ("fork" if sys.platform == "linux" else "spawn")
        self._lock = threading.Lock()
        self._start_fork_server()
        self._watchdog = Watchdog(hung_seconds)

    def start(self, role: str, target: str, *arguments: Any) -> Child:
        """Any thread may call this."""
        with self._lock:
            try:
                child, pulse = self._new_child()
            except (OSError, EOFError, psutil.Error):
                log.warning("the fork server does not answer; starting another")
                self._server.kill()
                self._server.wait()
                self._requests.close()
                self._start_fork_server()
                child, pulse = self._new_child()
        self._watchdog.watch(role, Vitals(child.process, pulse))
        with suppress(OSError):  # `ended` tells of a child that is dead already
            child.connection.send((role, target, arguments, logging.getLogger("service").level))
        return child

    def close(self) -> None:
        self._watchdog.close()
        if self._server.poll() is None:
            os.killpg(self._server.pid, signal.SIGKILL)
            self._server.wait()
        self._requests.close()

    def _new_child(self) -> tuple[Child, socket.socket]:
        with ExitStack() as on_failure:
            (ours, theirs), (pulse, beats) = Pipe(), socket.socketpair()
            on_failure.enter_context(ours)
            on_failure.enter_context(pulse)
            with theirs, beats:
                socket.send_fds(self._requests, [b"."], [theirs.fileno(), beats.fileno()])
            # A first start may wait minutes for the compiler, so there is no fixed deadline.
            fork_server = Vitals(psutil.Process(self._server.pid))
            while not ours.poll(self.hung_seconds / LOOKS):
                if fork_server.look_frozen():
                    raise TimeoutError("the fork server is frozen")
            child = Child(ours, pid=ours.recv())
            on_failure.pop_all()
        return child, pulse

    def _start_fork_server(self) -> None:
        self._requests, theirs = socket.socketpair()
        with theirs:
            self._server = subprocess.Popen(
                command("main", theirs.fileno(), self._preload, self._start_method),
                env={**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)},
                stdin=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                # Ctrl-C then reaches only us, and we stop the children in order.
                start_new_session=True,
            )

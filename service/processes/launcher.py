"""Starting, stopping and outliving child processes."""

import os
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import suppress
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from typing import Any

import psutil


class Child:
    """One function call in another process. `result` stays None if the process died in it."""

    def __init__(self, connection: Connection, pid: int):
        self.connection = connection
        self.pid = pid
        self.result: Any = None
        self.deadline: float | None = None
        self._process = psutil.Process(pid)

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
        if self.deadline is None:
            self.deadline = time.monotonic() + grace_seconds
            with suppress(OSError):
                self.connection.send("stop")

    def kill(self) -> None:
        self._send_kill()
        self.ended(timeout=5)

    def _send_kill(self) -> None:
        with suppress(psutil.NoSuchProcess):
            self._process.kill()


class Launcher:
    """Owns the fork server. Functions go by "module:name", so that we need not import them."""

    def __init__(self, preload: str):
        self._preload = preload
        self._lock = threading.Lock()
        self._start_fork_server()

    def start(self, role: str, target: str, *arguments: Any) -> Child:
        """Any thread may call this."""
        ours, theirs = Pipe()
        with theirs, self._lock:
            if self._server.poll() is not None:
                self._requests.close()
                self._start_fork_server()
            socket.send_fds(self._requests, [b"."], [theirs.fileno()])
        child = Child(ours, pid=ours.recv())
        ours.send((role, target, arguments))
        return child

    def close(self) -> None:
        if self._server.poll() is None:
            os.killpg(self._server.pid, signal.SIGKILL)
            self._server.wait()
        self._requests.close()

    def _start_fork_server(self) -> None:
        self._requests, theirs = socket.socketpair()
        program = "from service.processes.fork_server import main; main()"
        environment = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}
        with theirs:
            self._server = subprocess.Popen(
                # -P: the current folder holds users' data, and must not supply modules.
                [sys.executable, "-P", "-c", program, str(theirs.fileno()), self._preload],
                env=environment,
                stdin=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                # Ctrl-C then reaches only us, and we stop the children in order.
                start_new_session=True,
            )

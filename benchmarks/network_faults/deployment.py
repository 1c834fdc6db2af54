"""Compose's server, scheduler and two workers, and a download site, each in its own namespace."""

import subprocess
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from http.server import BaseHTTPRequestHandler
from pathlib import Path

import httpx
import psutil

from tests.live_server import alive, wait_for
from tests.loopback import reply, serving
from tests.operations.containers import TOKEN, Host, compose_containers
from tests.operations.network import ADDRESSES, Network

WORKERS = ("worker-1", "worker-2")
OURS = ("scheduler", "api", *WORKERS)
# Slow links keep work under way for long, at little cost to the processors.
MEGABITS = {"scheduler": 8, "api": 8, "worker-1": 2, "worker-2": 2, "site": 8}
_SITE_BLOCK, _SITE_PAUSE_SECONDS = 20_000, 0.1


class Deployment:
    def __init__(self, folder: Path, network: Network, site: str):
        self.network, self.site = network, site
        self.state, self.data = folder / "state", folder / "data"
        self.host = Host(folder, {"tcp://scheduler": f"tcp://{ADDRESSES['scheduler']}"})
        self.http = httpx.Client(
            base_url="http://127.0.0.1:8000",
            headers={"Authorization": f"Bearer {TOKEN}"},
            timeout=60,
            trust_env=False,
        )
        # Whether we are keeping the server from answering, which never begins during `hands_off`.
        self.server_held = False
        self.hands_off = threading.Lock()
        self._main: dict[str, subprocess.Popen[bytes]] = {}

    def start(self, machine: str) -> None:
        container = compose_containers()[machine.split("-")[0]]
        settings = {"PROMISE_CHECKPOINT_SECONDS": "2", "PROMISE_DATA_ROOT": f"/data,{self.site}"}
        with self.network.inside(machine):
            self._main[machine] = self.host.start(
                replace(container, variables=container.variables | settings)
            )

    def kill(self, machine: str) -> None:
        """All its processes at once, as when a container is killed for its memory."""
        for process in self.processes(machine):
            with suppress(psutil.NoSuchProcess):
                process.kill()
        self._main[machine].wait()

    def exit_codes(self) -> dict[str, int]:
        """Of the machines whose main process has ended."""
        return {
            name: main.returncode for name, main in self._main.items() if main.poll() is not None
        }

    def processes(self, machine: str, role: str | None = None) -> list[psutil.Process]:
        """The main one comes first. A role is a child's, as in "engine"."""
        if self._main[machine].poll() is not None:
            return []
        main, found = psutil.Process(self._main[machine].pid), []
        for process in alive([main, *main.children(recursive=True)]):
            with suppress(psutil.NoSuchProcess):
                if role is None or process.name() == f"promise-{role}":
                    found.append(process)
        return found

    @contextmanager
    def holding(self, machine: str) -> Iterator[None]:
        """Around a fault that stops all its processes."""
        with self.hands_off:
            self.server_held = machine == "api"
        yield
        wait_for(lambda: self.workers() is not None, interval=0.25)
        self.server_held = False

    def workers(self) -> int | None:
        try:
            return len(self.http.get("/v1/workers").raise_for_status().json()["workers"])
        except httpx.TransportError:
            return None


@contextmanager
def deployed(folder: Path, content: bytes) -> Iterator[Deployment]:
    """This thread moves to the server's machine. The site answers any path with `content`."""
    with ExitStack() as stack:
        network = stack.enter_context(Network(list(MEGABITS)))
        for machine, megabits in MEGABITS.items():
            network.limit(machine, megabits)
        with network.inside("site"):
            server = serving(lambda handler: _trickle(handler, content), ADDRESSES["site"])
            site = stack.enter_context(server)
        stack.enter_context(network.inside("api"))
        deployment = Deployment(folder, network, site)
        stack.callback(deployment.http.close)
        for machine in OURS:
            deployment.start(machine)
            stack.callback(deployment.kill, machine)
        wait_for(lambda: deployment.workers() == len(WORKERS), timeout=300, interval=0.5)
        yield deployment


def _trickle(handler: BaseHTTPRequestHandler, content: bytes) -> None:
    """Only paths under /ranges honour Range."""
    wanted = handler.headers.get("Range") if handler.path.startswith("/ranges") else None
    start = int(wanted.removeprefix("bytes=").rstrip("-")) if wanted else 0
    headers = {"Content-Length": len(content) - start, "ETag": '"1"'}
    if start:
        headers["Content-Range"] = f"bytes {start}-{len(content) - 1}/{len(content)}"
    with suppress(OSError):
        reply(handler, 206 if start else 200, headers=headers)
        for at in range(start, len(content), _SITE_BLOCK):
            handler.wfile.write(content[at : at + _SITE_BLOCK])
            time.sleep(_SITE_PAUSE_SECONDS)

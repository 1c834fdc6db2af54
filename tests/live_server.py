"""A real server in its own process, for tests."""

import io
import json
import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import httpx
import psutil

import promise


def wait_for(condition, timeout=120, interval=0.05):
    """Poll until `condition()` is true, and return its value."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"still false after {timeout} s: {condition}")
        time.sleep(interval)
    return value


def alive(processes):
    living = []
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            if process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                living.append(process)
    return living


def environment(**settings):
    """Ours, with these as the only PROMISE_* settings."""
    variables = {name: text for name, text in os.environ.items() if not name.startswith("PROMISE_")}
    for name, value in settings.items():
        if isinstance(value, list | tuple):
            value = json.dumps([str(item) for item in value])
        if value is not None:
            variables[f"PROMISE_{name.upper()}"] = str(value)
    return variables


class LiveServer:
    """`settings` are fields of Settings; the data root is the home's parent unless given.

    `prefix` goes before the command, as `unshare` would; `env` adds environment variables.
    `http` is a client that carries the address and the token. A restart keeps the port.
    """

    # Seconds that an import, a job or a scoring may take.
    patience = 120

    def __init__(self, home, *, prefix=(), env=None, **settings):
        self.home = Path(home)
        self.settings = {"home": home, "port": 0, "data_root": [self.home.parent], **settings}
        self.url = self.http = self.process = None
        self._command = [*prefix, sys.executable, "-m", "service.server"]
        self._env = env or {}
        self._log = tempfile.TemporaryFile("a+b")  # noqa: SIM115

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.stop()

    @property
    def log(self):
        """Everything that the server and its children have printed, across restarts."""
        descriptor = self._log.fileno()
        return os.pread(descriptor, os.fstat(descriptor).st_size, 0).decode(errors="replace")

    def start(self):
        seen = len(self.log)
        self.process = subprocess.Popen(
            self._command,
            env=environment(**self.settings) | self._env,
            cwd=Path(__file__).parents[1],
            stdout=self._log,
            stderr=self._log,
        )

        def announced():
            if self.process.poll() is not None:
                raise RuntimeError(f"the server did not start:\n{self.log[seen:]}")
            return re.search(r"Serving on (\S+:(\d+))\s", self.log[seen:])

        try:
            self.url, self.settings["port"] = wait_for(announced).groups()
        except BaseException:
            self.kill()
            raise
        token = self.settings.get("token")
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        self.http = httpx.Client(base_url=self.url, headers=headers, timeout=60, trust_env=False)
        return self

    def stop(self, how=signal.SIGTERM):
        """Signal the server alone, and return its exit code."""
        if self.http:
            self.http.close()
        self.process.send_signal(how)
        try:
            return self.process.wait(timeout=60)
        finally:
            self.process.kill()

    def kill(self):
        self.stop(signal.SIGKILL)

    def children(self, role=None):
        """All its processes, or on Linux those of one role: "worker", "engine" or "import"."""
        found = []
        for child in alive(psutil.Process(self.process.pid).children(recursive=True)):
            with suppress(psutil.NoSuchProcess):
                if role is None or child.name() == f"promise-{role}":
                    found.append(child)
        return found

    def get(self, path, **params):
        return _json(self.http.get(path, params=params))

    def post(self, path, **body):
        return _json(self.http.post(path, json=body))

    def simulate(self, name, rows, **options):
        self.post("/v1/datasets", name=name, simulate={"rows": rows}, **options)
        return self.imported(name)

    def imported(self, name):
        """The dataset, once it is ready or has failed."""
        return self._settled(f"/v1/datasets/{name}")

    def finished(self, job_id):
        """The job, once it has ended in any way."""
        return self._settled(f"/v1/jobs/{job_id}")

    def scored(self, scoring_id):
        """The scoring, once it has ended in any way."""
        return self._settled(f"/v1/scorings/{scoring_id}")

    def points(self, job_id):
        points = []
        while page := self.get(f"/v1/jobs/{job_id}/metrics", after=len(points))["points"]:
            points += page
        return points

    def weights(self, job_id):
        """The bits of a job's coefficients and intercepts."""
        model = promise.load_model(io.BytesIO(self.http.get(f"/v1/jobs/{job_id}/model").content))
        return [part.tobytes() for part in model.weights]

    def _settled(self, path):
        def settled():
            record = self.get(path)
            return record["status"] not in ("importing", "queued", "running") and record

        return wait_for(settled, self.patience)


class ModelServer(LiveServer):
    """`promise serve --model`."""

    def __init__(self, model, **settings):
        super().__init__(model.with_name("unused-home"), **settings)
        self._command = [sys.executable, "-m", "service.cli", "serve", "--model", str(model)]


def _json(response):
    assert response.is_success, f"{response.status_code}: {response.text}"
    return response.json()

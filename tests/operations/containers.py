"""The deployment files' containers, read from those files and run as plain processes."""

import os
import re
import shlex
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import httpx
import psutil
import yaml

from tests.live_server import alive, environment, wait_for

ROOT = Path(__file__).parents[2]
KUBERNETES = ROOT / "deploy" / "kubernetes"
TOKEN = "a-token-for-tests"


@dataclass(frozen=True)
class Container:
    """`check` is a command, or the URL of an HTTP probe."""

    command: list
    variables: dict
    check: list | str


def dockerfile():
    """(instruction, argument) pairs."""
    text = (ROOT / "deploy" / "Dockerfile").read_text().replace("\\\n", " ")
    return re.findall(r"^([A-Z]+) (.*)$", text, re.MULTILINE)


def image_variables():
    pairs = [pair for name, rest in dockerfile() if name == "ENV" for pair in shlex.split(rest)]
    return dict(pair.split("=", 1) for pair in pairs)


def compose_file():
    """As Compose reads it when only the token is set."""
    text = (ROOT / "docker-compose.yml").read_text()
    text = re.sub(r"\$\{PROMISE_TOKEN:\?[^}]*}", TOKEN, text)
    return yaml.safe_load(re.sub(r"\$\{\w+:-([^}]*)}", r"\1", text))


def manifests(kind=None):
    """Those that `kubectl apply -k` would send."""
    files = yaml.safe_load((KUBERNETES / "kustomization.yaml").read_text())["resources"]
    found = [item for name in files for item in yaml.safe_load_all((KUBERNETES / name).read_text())]
    return [item for item in found if kind in (None, item["kind"])]


def compose_containers():
    return {
        role: Container(
            service["command"], service.get("environment", {}), service["healthcheck"]["test"][1:]
        )
        for role, service in compose_file()["services"].items()
    }


def kubernetes_containers():
    containers = {}
    for deployment in manifests("Deployment"):
        (container,) = deployment["spec"]["template"]["spec"]["containers"]
        supplied = {"PROMISE_TOKEN": TOKEN, "NAMESPACE": "default"}
        variables = {
            item["name"]: item["value"].replace("$(NAMESPACE)", supplied["NAMESPACE"])
            if "value" in item
            else supplied[item["name"]]
            for item in container.get("env", [])
        }
        probe = container["readinessProbe"]
        if "httpGet" in probe:
            check = "http://127.0.0.1:{port}{path}".format(**probe["httpGet"])
        else:
            check = probe["exec"]["command"]
        containers[container["name"]] = Container(container["command"], variables, check)
    return containers


class Host:
    """Runs containers with only their paths, and the `addresses` given, rewritten."""

    def __init__(self, folder, addresses):
        self._folder = folder
        self._rewrites = {
            "/opt/promise/healthcheck.py": str(ROOT / "deploy" / "healthcheck.py"),
            "/opt/promise/bin": str(Path(sys.executable).parent),
            "$PATH": os.environ["PATH"],
            "/var/lib/promise": str(folder / "state"),
            "/data": str(folder / "data"),
            **addresses,
        }
        self.log = folder / "containers.log"
        (folder / "data").mkdir()

    def start(self, container):
        command = [self._rewritten(word) for word in container.command]
        options = {"env": self._environment(container), "cwd": self._folder}
        with self.log.open("a") as log:
            return subprocess.Popen(command, stdout=log, stderr=log, **options)

    @contextmanager
    def running(self, container):
        """Leaving sends SIGTERM, as an engine would, and expects every process to end."""
        with self.start(container) as main:
            try:
                yield main
            finally:
                children = psutil.Process(main.pid).children(recursive=True)
                main.terminate()
                try:
                    main.wait(timeout=30)
                finally:
                    main.kill()
                wait_for(lambda: not alive(children), timeout=30)

    def is_healthy(self, container):
        if isinstance(container.check, str):
            try:
                return httpx.get(self._rewritten(container.check), trust_env=False).is_success
            except httpx.TransportError:
                return False
        command = [self._rewritten(word) for word in container.check]
        ended = subprocess.run(command, env=self._environment(container), capture_output=True)
        assert ended.returncode == 0 or b"is not ready" in ended.stderr, ended.stderr
        return ended.returncode == 0

    def _environment(self, container):
        variables = image_variables() | container.variables
        del variables["NUMBA_CACHE_DIR"]  # the checkout's cache saves compiling the kernel
        rewritten = {name: self._rewritten(text) for name, text in variables.items()}
        return environment(min_remote_work=0) | rewritten  # so that small jobs use the workers

    def _rewritten(self, text):
        pattern = "|".join(rf"{re.escape(old)}\b" for old in self._rewrites)
        return re.sub(pattern, lambda found: self._rewrites[found[0]], text)

"""Imports, jobs and scorings on simulated rows: how to start each, and what it must end with."""

import hashlib
import io
from abc import ABC, abstractmethod
from contextlib import closing
from typing import Any

import numpy as np

from benchmarks.faults import curve_problems
from benchmarks.network_faults.deployment import Deployment
from service.storage.database import Database
from tests.live_server import wait_for
from workers.store.reader import Store

Record = dict[str, Any]

ROWS, TRAINING_ROWS = 100_000, 12_000
JOB = {
    "dataset": "base",
    "features": {"kind": "fourier", "count": 2000},
    "preconditioner": {"kind": "nyssn", "rank": 10},
    "epochs": 3,
}


def simulated_csv(rows: int = ROWS) -> bytes:
    rng = np.random.default_rng(0)
    x = rng.normal(size=(rows, 4))
    label = np.sin(2 * x[:, 0]) + x[:, 1] * x[:, 2] + rng.normal(size=rows) > 0
    text = io.BytesIO()
    formats = ["%d", *["%.4f"] * 4]
    np.savetxt(text, np.c_[label, x], formats, ",", header="label,a,b,c,d", comments="")
    return text.getvalue()


class Work(ABC):
    """One kind. Its `variants` take turns, and each has an unbroken run of its own."""

    name: str
    variants: tuple[str, ...]

    def __init__(self, deployment: Deployment):
        self._deployment = deployment

    @abstractmethod
    def start(self, variant: str, number: int) -> str:
        """The path of its record."""

    @abstractmethod
    def outcome(self, path: str, record: Record) -> Any: ...

    def problems(self, outcome: Any, unbroken: Any) -> list[str]:
        return [] if outcome == unbroken else ["its bytes are not the unbroken run's"]

    def _post(self, path: str, **body: Any) -> Record:
        return self._deployment.http.post(path, json=body).raise_for_status().json()


class Imports(Work):
    name = "import"
    variants = ("ranges", "whole")

    def start(self, variant: str, number: int) -> str:
        name, source = f"rows-{number}", f"{self._deployment.site}/{variant}/rows.csv"
        self._post("/v1/datasets", name=name, source=source)
        return f"/v1/datasets/{name}"

    def outcome(self, path: str, record: Record) -> str:
        state = self._deployment.state
        with closing(Database(state / "home" / "promise.sqlite")) as database:
            (dataset,) = database.datasets.all(name=record["name"])
        store, digest = Store.open(str(state / "datasets" / dataset.id)), hashlib.sha256()
        for split in ("train", "test"):
            for chunk in range(len(store.chunk_sizes(split))):
                rows = store.read(split, chunk)
                digest.update(np.c_[rows.y, rows.x].tobytes())
        return digest.hexdigest()


class Jobs(Work):
    name = "job"
    variants = ("saga", "katyusha")

    def start(self, variant: str, number: int) -> str:
        optimizer = {"kind": variant, "batch_size": 256}
        return "/v1/jobs/" + self._post("/v1/jobs", **JOB, optimizer=optimizer)["id"]

    def outcome(self, path: str, record: Record) -> list[Record]:
        return self._deployment.http.get(f"{path}/metrics").raise_for_status().json()["points"]

    def problems(self, outcome: Any, unbroken: Any) -> list[str]:
        return curve_problems(outcome, unbroken, polled=outcome)


class Scorings(Work):
    name = "scoring"
    variants = ("file", "site")

    def __init__(self, deployment: Deployment, job: str):
        super().__init__(deployment)
        self._job = job

    def start(self, variant: str, number: int) -> str:
        source = "rows.csv" if variant == "file" else f"{self._deployment.site}/ranges/rows.csv"
        scoring = self._post("/v1/scorings", job=self._job, source=source, keep=["a"])
        return f"/v1/scorings/{scoring['id']}"

    def outcome(self, path: str, record: Record) -> str:
        content = self._deployment.http.get(f"{path}/file").raise_for_status().content
        if content.count(b"\n") != ROWS + 1:
            raise RuntimeError(f"{path} does not have a line for each row")
        return hashlib.sha256(content).hexdigest()


def prepare(deployment: Deployment, content: bytes) -> list[Work]:
    """Import the jobs' rows, and train the scorings' model."""
    (deployment.data / "rows.csv").write_bytes(content)
    head = b"".join(content.splitlines(keepends=True)[: TRAINING_ROWS + 1])
    http = deployment.http
    http.put("/v1/datasets/base", content=head).raise_for_status()
    brief = JOB | {"epochs": 1, "optimizer": {"kind": "saga", "batch_size": 2048}}
    job = http.post("/v1/jobs", json=brief).raise_for_status().json()["id"]
    wait_for(lambda: http.get(f"/v1/jobs/{job}").json()["finished_at"], interval=0.25)
    return [Imports(deployment), Jobs(deployment), Scorings(deployment, job)]

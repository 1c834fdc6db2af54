"""A scoring's files."""

import shutil
from pathlib import Path

from service.storage.home import Home
from service.storage.tables import ScoringRow


class ScoringFolder:
    """`model` is a copy, so that the job can be extended or deleted in the meantime."""

    def __init__(self, home: Home, scoring: ScoringRow):
        self.path = home.scorings / scoring.folder
        self.result = self.path / f"predictions.{scoring.format}"
        self.drift = self.path / "drift.json"
        self.work = self.path / "work"
        self.model = self.work / "model.npz"
        self.options = self.work / "options.json"
        self.outputs = self.work / "outputs.json"
        self.upload = self.work / "upload"
        self.journal = self.work / "margins"
        self.scratch = self.work / "scratch"

    def remove(self) -> None:
        remove_tree(self.path)


def remove_tree(path: Path) -> None:
    shutil.rmtree(path, ignore_errors=True)

"""What a job has found before its training run, kept beside its checkpoints."""

from collections.abc import Callable
from typing import Any

from promise.plain_data import decode
from promise.training.checkpoint import (
    Checkpoints,
    read_checkpoint,
    write_checkpoint,
)


class ResultCache:
    """`stored` dataclasses by name. The names are part of the checkpoint format."""

    def __init__(self, checkpoints: Checkpoints | None, warn: Callable[[str], None]):
        self._folder, self._warn = checkpoints.folder if checkpoints else None, warn

    def get(self, name: str) -> Any:
        if self._folder is None or not (path := self._folder / f"{name}.npz").exists():
            return None
        if found := read_checkpoint(path):
            metadata, arrays = found
            return decode(metadata["state"], arrays)
        self._warn(f"Checkpoint {path.name} is damaged, so the search that made it is repeated.")
        return None

    def put(self, name: str, value: Any) -> None:
        if self._folder:
            write_checkpoint(self._folder / f"{name}.npz", value)

"""What a job has found before its training run, kept beside its checkpoints."""

from collections.abc import Callable
from typing import Any

from promise.contract.errors import InputError
from promise.files import read_archive, write_archive
from promise.plain_data import decode, encode
from promise.training.checkpoint import FORMAT_VERSION, Checkpoints, writing_checkpoint


class ResultCache:
    """`stored` dataclasses by name. The names are part of the checkpoint format."""

    def __init__(self, checkpoints: Checkpoints | None, warn: Callable[[str], None]):
        self._folder, self._warn = checkpoints.folder if checkpoints else None, warn

    def get(self, name: str) -> Any:
        if self._folder is None or not (path := self._folder / f"{name}.npz").exists():
            return None
        try:
            metadata, arrays = read_archive(path, "checkpoint", FORMAT_VERSION)
        except InputError as error:
            if error.code != "damaged_file":
                raise
            self._warn(
                f"Checkpoint {path.name} is damaged, so the search that made it is repeated."
            )
            return None
        return decode(metadata["state"], arrays)

    def put(self, name: str, value: Any) -> None:
        if self._folder:
            arrays: dict[str, Any] = {}
            metadata = {"state": encode(value, "state", arrays)}
            with writing_checkpoint(self._folder):
                path = self._folder / f"{name}.npz"
                write_archive(path, "checkpoint", FORMAT_VERSION, metadata, arrays)

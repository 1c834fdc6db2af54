"""A run's whole state on disk. Until it ends it keeps two files, in case one is damaged."""

import errno
import shutil
from pathlib import Path
from typing import Any, NamedTuple

from promise import plain_data
from promise.contract.errors import InputError, PromiseError
from promise.files import read_archive, write_archive
from promise.rows.blocks import Array
from promise.training.state import RunState

FORMAT_VERSION = 3

_RENAMED_SINCE_VERSION_1 = {
    "Conditioning": "Preconditioner",
    "conditioning": "preconditioner",
    "Guard": "Fallback",
    "guard": "fallback",
}


class Basis(NamedTuple):
    """What a run's weights are weights of. Version 1 had no fingerprint, and always centred."""

    features: str | None = None
    centred: bool = True


class Restored(NamedTuple):
    state: RunState | None
    basis: Basis
    spent: dict[str, float]
    damaged: list[str]


class Checkpoints:
    """`interval` is the time between checkpoints inside an epoch, in seconds."""

    def __init__(self, folder: Path, interval: float):
        self.folder = folder
        self.interval = interval

    def beside(self, search: str) -> "Checkpoints":
        """Those of a run that only chooses something for this one."""
        return Checkpoints(self.folder / "searches" / search, self.interval)

    def prune(self) -> None:
        """Keep only what extending the finished job needs: the last step, and its choices."""
        shutil.rmtree(self.folder / "searches", ignore_errors=True)
        unusable = [*self.folder.glob("*.damaged"), *self.folder.glob(".*.partial")]
        for path in [*self._newest_first()[1:], *unusable]:
            path.unlink()

    def drop_steps(self) -> None:
        for path in self._newest_first():
            path.unlink()

    def save(self, state: RunState, basis: Basis, spent: dict[str, float]) -> None:
        path = self.folder / f"step-{state.step:015d}.npz"
        write_checkpoint(path, state, basis=basis._asdict(), spent=spent)
        for stale in [*self._newest_first()[2:], *self.folder.glob(".step-*.partial")]:
            stale.unlink(missing_ok=True)

    def restore(self) -> Restored:
        damaged: list[str] = []
        for path in self._newest_first():
            if (found := read_checkpoint(path)) is None:
                damaged.append(path.name)
                path.replace(path.with_suffix(".damaged"))
                continue
            metadata, arrays = found
            saved, basis = metadata["state"], Basis(**metadata.get("basis", {}))
            if "basis" not in metadata:
                saved = _from_version_1(saved, arrays)
            state = plain_data.decode(saved, arrays)
            return Restored(state, basis, metadata["spent"], damaged)
        return Restored(None, Basis(), {}, damaged)

    def _newest_first(self) -> list[Path]:
        return sorted(self.folder.glob("step-*.npz"), reverse=True)


def read_checkpoint(path: Path) -> tuple[dict[str, Any], dict[str, Array]] | None:
    """Its metadata and its arrays; None if it is damaged."""
    try:
        return read_archive(path, "checkpoint", FORMAT_VERSION)
    except InputError as error:
        if error.code != "damaged_file":
            raise
        return None


def write_checkpoint(path: Path, state: Any, **others: Any) -> None:
    arrays: dict[str, Array] = {}
    metadata = {"state": plain_data.encode(state, "state", arrays), **others}
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        write_archive(path, "checkpoint", FORMAT_VERSION, metadata, arrays)
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT)
        raise PromiseError(
            f"Cannot write a checkpoint: {'the disk is full' if full else error.strerror}. "
            "Earlier checkpoints are intact; mend that, then resume the job.",
            code="disk_full" if full else "checkpoint_failed",
        ) from error


def _from_version_1(entry: dict[str, Any], arrays: dict[str, Array]) -> dict[str, Any]:
    """It had other names, and one column of scalars."""
    if "record" not in entry:
        return entry
    fields = {
        _RENAMED_SINCE_VERSION_1.get(key, key): _from_version_1(item, arrays)
        for key, item in entry["fields"].items()
    }
    if "table" in fields:
        arrays[fields["table"]["array"]] = arrays[fields["table"]["array"]][:, None]
    name = entry["record"]
    return {"record": _RENAMED_SINCE_VERSION_1.get(name, name), "fields": fields}

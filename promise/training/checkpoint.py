"""A run's whole state on disk. The two newest files are kept, in case the newer is damaged."""

import dataclasses
import errno
import shutil
from pathlib import Path
from typing import Any, NamedTuple, get_args

import numpy as np
from scipy import sparse

from promise.contract.errors import InputError, PromiseError
from promise.data.rows import Array
from promise.files import read_archive, write_archive
from promise.optimizers import OptimizerState
from promise.preconditioners.inverses import Inverse
from promise.training.state import Fallback, Preconditioner, RunState

FORMAT_VERSION = 2

# These classes' names and fields are the file format: changing one needs a new version.
_RECORDS = {
    record.__name__: record
    for record in (
        RunState,
        Preconditioner,
        Fallback,
        *get_args(OptimizerState),
        *get_args(Inverse),
    )
}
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

    def drop_searches(self) -> None:
        shutil.rmtree(self.folder / "searches", ignore_errors=True)

    def save(self, state: RunState, basis: Basis, spent: dict[str, float]) -> None:
        arrays: dict[str, Array] = {}
        metadata = {
            "state": _encode(state, "state", arrays),
            "basis": basis._asdict(),
            "spent": spent,
        }
        path = self.folder / f"step-{state.step:015d}.npz"
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            write_archive(path, "checkpoint", FORMAT_VERSION, metadata, arrays)
        except OSError as error:
            full = error.errno in (errno.ENOSPC, errno.EDQUOT)
            raise PromiseError(
                f"Cannot write a checkpoint: {'the disk is full' if full else error.strerror}. "
                "Earlier checkpoints are intact; mend that, then resume the job.",
                code="disk_full" if full else "checkpoint_failed",
            ) from error
        for stale in [*self._newest_first()[2:], *self.folder.glob(".step-*.partial")]:
            stale.unlink(missing_ok=True)

    def restore(self) -> Restored:
        damaged: list[str] = []
        for path in self._newest_first():
            try:
                metadata, arrays = read_archive(path, "checkpoint", FORMAT_VERSION)
            except InputError as error:
                if error.code != "damaged_file":
                    raise
                damaged.append(path.name)
                path.replace(path.with_suffix(".damaged"))
                continue
            state, basis = _decode(metadata["state"], arrays), Basis(**metadata.get("basis", {}))
            return Restored(state, basis, metadata["spent"], damaged)
        return Restored(None, Basis(), {}, damaged)

    def _newest_first(self) -> list[Path]:
        return sorted(self.folder.glob("step-*.npz"), reverse=True)


def _encode(value: Any, name: str, arrays: dict[str, Array]) -> dict[str, Any]:
    if dataclasses.is_dataclass(value):
        fields = {key: _encode(item, f"{name}.{key}", arrays) for key, item in vars(value).items()}
        return {"record": type(value).__name__, "fields": fields}
    if isinstance(value, np.ndarray):
        arrays[name] = value
        return {"array": name}
    if sparse.issparse(value):
        parts = {f"{name}.{part}": getattr(value, part) for part in ("data", "indices", "indptr")}
        arrays.update(parts)
        return {"sparse": list(parts), "shape": [int(size) for size in value.shape]}
    return {"value": value}


def _today(name: str) -> str:
    return _RENAMED_SINCE_VERSION_1.get(name, name)


def _decode(entry: dict[str, Any], arrays: dict[str, Array]) -> Any:
    if "record" in entry:
        fields = {_today(key): _decode(item, arrays) for key, item in entry["fields"].items()}
        if "table" in fields and fields["table"].ndim == 1:  # Version 1 had one column.
            fields["table"] = fields["table"][:, None]
        return _RECORDS[_today(entry["record"])](**fields)
    if "array" in entry:
        return arrays[entry["array"]]
    if "sparse" in entry:
        return sparse.csr_array(tuple(arrays[part] for part in entry["sparse"]), entry["shape"])
    value = entry["value"]
    return tuple(value) if isinstance(value, list) else value

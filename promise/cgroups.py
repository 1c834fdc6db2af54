"""The limits that a container, systemd or Slurm sets on this process, in cgroup v1 or v2.

A limit on a group binds every group below it, so the lowest along the process's path counts.
"""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

_PROCESS = Path("/proc/self")


def memory_limit() -> float:
    """In bytes, or infinity."""
    limits = [math.inf]
    for folder in _folders("memory"):
        for name in ("memory.max", "memory.limit_in_bytes"):
            with suppress(OSError, ValueError):  # It is absent, or says "max".
                limits.append(int((folder / name).read_text()))
    return min(limits)


def usable_cores() -> int:
    """Within the process's affinity and its CPU quota, which is rounded up."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limits = [cores or 1]
    for folder in _folders("cpu"):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError):
                text = " ".join((folder / name).read_text() for name in names)
                quota, period = map(int, text.split())
                if quota > 0:  # v1 writes -1 for none
                    limits.append(math.ceil(quota / period))
    return min(limits)


def _folders(controller: str) -> Iterator[Path]:
    """Those of the process's group and of its ancestors, as far up as they are mounted."""
    # A line is ID:CONTROLLERS:PATH, and v2's names no controller.
    groups = {
        name: PurePosixPath(path)
        for _, names, path in (line.split(":", 2) for line in _lines("cgroup"))
        for name in names.split(",")
    }
    for line in _lines("mountinfo"):
        fields = line.split(" ")
        root, mount, kind, options = _unescaped(fields[3]), fields[4], fields[-3], fields[-1]
        if kind == "cgroup2" or (kind == "cgroup" and controller in options.split(",")):
            group = groups.get("" if kind == "cgroup2" else controller, PurePosixPath())
            # A container may have only its own group mounted, under the host's name for it.
            parts = group.relative_to(root).parts if group.is_relative_to(root) else ()
            for depth in range(len(parts) + 1):
                yield Path(_unescaped(mount), *parts[:depth])


def _unescaped(path: str) -> str:
    return path.replace(r"\040", " ").replace(r"\134", "\\")


def _lines(name: str) -> list[str]:
    try:
        return [os.fsdecode(line) for line in (_PROCESS / name).read_bytes().splitlines()]
    except OSError:  # This is not Linux.
        return []

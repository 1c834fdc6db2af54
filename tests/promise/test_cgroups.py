"""Folders laid out as the kernel lays out /proc/self and the cgroup file systems."""

import os

import psutil
import pytest

from promise import cgroups
from promise.planning.memory import usable_memory

UNLIMITED_V1 = 9223372036854771712
V2 = [("/", "", "cgroup2", "rw,nsdelegate")]
V1 = [
    ("/", "memory", "cgroup", "rw,memory"),
    ("/", "cpu,cpuacct", "cgroup", "rw,cpu,cpuacct"),
    ("/", "unified", "cgroup2", "rw"),
]
LAYOUTS = {
    "systemd, with the limits on a slice": (
        "0::/work.slice/promise.service",
        V2,
        {
            "work.slice/memory.max": 10**8,
            "work.slice/cpu.max": "250000 100000",
            "work.slice/promise.service/memory.max": 3 * 10**8,
            "work.slice/promise.service/cpu.max": "max 100000",
            "other.slice/memory.max": 1000,
        },
    ),
    "Slurm on v1": (
        "5:cpu,cpuacct:/slurm/job_7\n4:memory:/slurm/job_7/step_0\n1:name=systemd:/\n0::/",
        V1,
        {
            "memory/memory.limit_in_bytes": UNLIMITED_V1,
            "memory/slurm/job_7/memory.limit_in_bytes": 10**8,
            "memory/slurm/job_7/step_0/memory.limit_in_bytes": UNLIMITED_V1,
            "cpu,cpuacct/cpu.cfs_quota_us": -1,
            "cpu,cpuacct/cpu.cfs_period_us": 100000,
            "cpu,cpuacct/slurm/job_7/cpu.cfs_quota_us": 150000,
            "cpu,cpuacct/slurm/job_7/cpu.cfs_period_us": 50000,
        },
    ),
    "a container on v2": ("0::/", V2, {"memory.max": 10**8, "cpu.max": "300000 100000"}),
    "a container on v1, which mounts only its own group": (
        "5:cpu:/docker/a:b\n4:memory:/docker/a:b/inner",
        [("/docker/a:b", name, "cgroup", f"ro,{name}") for name in ("memory", "cpu")],
        {
            "memory/memory.limit_in_bytes": 2 * 10**8,
            "memory/inner/memory.limit_in_bytes": 10**8,
            "cpu/cpu.cfs_quota_us": 300000,
            "cpu/cpu.cfs_period_us": 100000,
        },
    ),
}


@pytest.fixture(autouse=True)
def eight_cores(tmp_path, monkeypatch):
    monkeypatch.setattr(cgroups, "_PROCESS", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(8), raising=False)


@pytest.mark.parametrize(("groups", "mounts", "files"), LAYOUTS.values(), ids=LAYOUTS)
def test_the_lowest_limit_along_the_path_counts(tmp_path, groups, mounts, files):
    lines = ["27 1 8:1 / / rw,relatime shared:1 - ext4 /dev/sda1 rw"] + [
        rf"30 27 0:26 {root} {tmp_path}/c\040groups/{folder} rw shared:4 - {kind} cgroup {options}"
        for root, folder, kind, options in mounts
    ]
    files = {f"c groups/{name}": text for name, text in files.items()}
    for name, text in (files | {"cgroup": groups, "mountinfo": "\n".join(lines)}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert (usable_memory(), cgroups.usable_cores()) == (10**8, 3)


def test_without_cgroups_the_whole_machine_is_usable():
    assert (usable_memory(), cgroups.usable_cores()) == (psutil.virtual_memory().total, 8)

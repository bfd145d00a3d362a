"""The default number of workers, on a machine of 64 cores whose control groups are laid out in a folder."""

import os

import pytest

from ocdsl.solvers import cores
from ocdsl.solvers.pool import default_workers

VERSION_1 = "cgroup cgroup rw,cpu,cpuacct"
VERSION_2 = "cgroup2 cgroup2 rw"
HALF = {"cpu.cfs_quota_us": "50000\n", "cpu.cfs_period_us": "100000\n"}


@pytest.fixture(autouse=True)
def machine(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(cores, "_PROCESS", tmp_path)


@pytest.mark.parametrize(
    ("groups", "root", "system", "files", "expected"),
    [
        ("0::/", "/", VERSION_2, {"cpu.max": "200000 100000\n"}, 2),
        ("0::/", "/", VERSION_2, {"cpu.max": "250000 100000\n"}, 3),
        ("0::/", "/", VERSION_2, {"cpu.max": "max 100000\n"}, 64),
        ("0::/", "/", VERSION_2, {"cpu.max": "9900000 100000\n"}, 64),
        ("0::/", "/", VERSION_2, {"cpu.max": "1 0\n"}, 64),
        ("0::/a/b", "/", VERSION_2, {"a/b/cpu.max": "8 1", "a/cpu.max": "3 1", "other/cpu.max": "1 1"}, 3),
        ("0::/a/b", "/a", VERSION_2, {"b/cpu.max": "5 1"}, 5),
        ("0::/../elsewhere", "/", VERSION_2, {"cpu.max": "6 1", "../elsewhere/cpu.max": "1 1"}, 6),
        ("3:cpu,cpuacct:/docker/1f\n2:cpuset:/\n0::/", "/docker/1f", VERSION_1, HALF, 1),
        ("3:cpu,cpuacct:/a\n2:cpuset:/", "/", VERSION_1, {f"a/{name}": text for name, text in HALF.items()}, 1),
        ("3:cpu,cpuacct:/", "/", VERSION_1, HALF | {"cpu.cfs_quota_us": "-1\n"}, 64),
    ],
)
def test_a_quota_limits_the_workers(tmp_path, groups, root, system, files, expected):
    for name, text in files.items():
        (path := tmp_path / "control groups" / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    (tmp_path / "cgroup").write_text(groups)
    mounts = f"1 0 8:1 / / rw - ext4 /dev/sda rw\n2 1 0:9 {root} {tmp_path}/control\\040groups rw shared:4 - {system}\n"
    (tmp_path / "mountinfo").write_text(mounts)
    assert (cores.cores(), default_workers()) == (expected, min(expected, 4))


def test_a_system_without_control_groups():
    assert cores.cores() == 64

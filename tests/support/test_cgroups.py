"""Limits are read from made-up trees, laid out as the kernel's documents describe them."""

from math import inf

import pytest

from imc_verify.model.limits import memory_size
from imc_verify.support import cgroups

UNLIMITED = 9223372036854771712
"""What version 1 shows for no limit on memory."""


@pytest.fixture
def limits(tmp_path):
    """Each mount is the top of the part shown, a folder, a file system and its options."""
    base = tmp_path / "sys fs"

    def limits(groups, mounts, files):
        lines = ["22 1 8:1 / / rw shared:1 - ext4 /dev/sda1 rw"]
        for top, folder, kind, options in mounts:
            place = str(base / folder).replace(" ", r"\040")
            lines.append(f"30 22 0:26 {top} {place} rw shared:4 master:2 - {kind} cgroup {options}")
        for name, text in (files | {"cgroup": groups, "mountinfo": "\n".join(lines)}).items():
            (base / name).parent.mkdir(parents=True, exist_ok=True)
            (base / name).write_text(f"{text}\n")
        return cgroups.cpu_quota(base), cgroups.memory_limit(base)

    return limits


@pytest.mark.parametrize("tightest", ["", "jobs", "jobs/7:a", "jobs/7:a/step"])
def test_version_2_takes_the_least_along_the_path(limits, tightest):
    tree = {
        "": ("max 100000", "max"),
        "jobs": ("800000 100000", 8000),
        "jobs/7:a": ("200000 50000", 4000),
        "jobs/7:a/step": ("max 100000", "max"),
        "jobs/7:a/step/below": ("1000 100000", 1),
        "jobs/8": ("1000 100000", 1),
    } | {tightest: ("300000 200000", 1500)}
    files = {f"v2/{group}/cpu.max": cpu for group, (cpu, _) in tree.items()}
    files |= {f"v2/{group}/memory.max": memory for group, (_, memory) in tree.items()}
    assert limits("0::/jobs/7:a/step", [("/", "v2", "cgroup2", "rw")], files) == (1.5, 1500)


def test_version_1_has_a_path_for_each_controller(limits):
    groups = "5:cpuset:/c\n4:memory:/m/n\n3:cpu,cpuacct:/a/b\n1:name=systemd:/c\n0::/c"
    mounts = [("/", name, "cgroup", f"rw,{name}") for name in ("cpuset", "cpu,cpuacct", "memory")]
    files = {"memory/m/n/memory.limit_in_bytes": UNLIMITED, "memory/m/memory.limit_in_bytes": 4096}
    files["memory/c/memory.limit_in_bytes"] = 1
    quotas = {"cpu,cpuacct/a/b": -1, "cpu,cpuacct/a": 250, "cpu,cpuacct/c": 1, "cpuset/a": 1}
    for group, quota in quotas.items():
        files |= {f"{group}/cpu.cfs_quota_us": quota, f"{group}/cpu.cfs_period_us": 100}
    assert limits(groups, [*mounts, ("/", "unified", "cgroup2", "rw")], files) == (2.5, 4096)


def test_a_container_sees_only_its_part_of_the_tree(limits):
    mounts = [("/docker/1f", name, "cgroup", f"ro,{name}") for name in ("cpu", "memory")]
    files = {
        "cpu/inner/cpu.cfs_quota_us": 50,
        "cpu/inner/cpu.cfs_period_us": 100,
        "memory/memory.limit_in_bytes": UNLIMITED,
        "memory/memory.stat": "rss 1\nhierarchical_memory_limit 8192\nhierarchical_memsw_limit 9",
    }
    assert limits("2:memory:/docker/1f\n1:cpu:/docker/1f/inner", mounts, files) == (0.5, 8192)


@pytest.mark.parametrize(("path", "top"), [("/mine", "/other"), ("/../mine", "/")])
def test_the_limits_of_other_groups_do_not_count(limits, path, top):
    files = {"v2/cpu.max": "1 1", "v2/memory.max": 1}
    assert limits(f"0::{path}", [(top, "v2", "cgroup2", "rw")], files) == (inf, inf)


@pytest.mark.parametrize("text", ["", "max", "-1 100", "100 0", "much"])
def test_what_is_no_limit_is_ignored(limits, text):
    files = {"v2/cpu.max": text, "v2/memory.max": text}
    assert limits("odd\n0::/gone", [("/", "v2", "cgroup2", "rw")], files) == (inf, inf)


def test_a_system_without_groups(tmp_path):
    assert cgroups.cpu_quota(tmp_path) == cgroups.memory_limit(tmp_path) == inf


def test_the_limit_bounds_the_memory_for_a_model(monkeypatch):
    monkeypatch.setattr(cgroups, "memory_limit", lambda: 12345)
    assert memory_size() == 12345

"""The limits that Linux's control groups put on this process, as containers and batch jobs do.

The groups form a tree, and the limit of each group holds for all groups below it. Version 2 has
one tree, and version 1 has one for each controller. A system may use both.
"""

from __future__ import annotations

import math
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath

_PROCESS = Path("/proc/self")


@cache
def cpu_quota(process: Path = _PROCESS) -> float:
    """Return how many cores' worth of time the process may take, or infinity."""
    quotas = [math.inf]
    for group in _groups(process, "cpu"):
        version_1 = _text(group / "cpu.cfs_quota_us") + " " + _text(group / "cpu.cfs_period_us")
        # Without a limit, the quota is `max` or -1.
        if found := re.fullmatch(r"(\d+) ([1-9]\d*)", _text(group / "cpu.max") or version_1):
            quotas.append(int(found[1]) / int(found[2]))
    return min(quotas)


@cache
def memory_limit(process: Path = _PROCESS) -> float:
    """Return how many bytes of memory the process may take, or infinity."""
    texts = []
    for group in _groups(process, "memory"):
        texts += [_text(group / "memory.max"), _text(group / "memory.limit_in_bytes")]
        # In version 1 this covers the groups above, which a container cannot see.
        texts += re.findall(r"hierarchical_memory_limit (\d+)", _text(group / "memory.stat"))
    return min((int(text) for text in texts if text.isdecimal()), default=math.inf)


def _groups(process: Path, controller: str) -> Iterator[Path]:
    """Yield the folders of the process's group and of those above it, as far as they are mounted.

    `man 7 cgroups` and `man 5 proc_pid_mountinfo` describe the two files.
    """
    own = {}
    for names, path in re.findall(r"^\d+:(.*?):(.*)", _text(process / "cgroup"), re.MULTILINE):
        if not names or controller in names.split(","):
            own["cgroup" if names else "cgroup2"] = PurePosixPath(path)
    mount = r"^\S+ \S+ \S+ (\S+) (\S+) .* - (cgroup2?) \S* (\S+)"
    for top, folder, kind, options in re.findall(mount, _text(process / "mountinfo"), re.MULTILINE):
        if kind in own and (kind == "cgroup2" or controller in options.split(",")):
            # A mount may show only a part of the tree, and the process may be outside that part.
            with suppress(ValueError):
                below = own[kind].relative_to(_unescaped(top))
                if ".." not in below.parts:
                    yield from (Path(_unescaped(folder), part) for part in (below, *below.parents))


def _unescaped(path: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), path)


def _text(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes()).strip()
    except OSError:
        return ""

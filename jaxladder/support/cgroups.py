"""The limits that SLURM, containers and systemd put on this process, through Linux's control groups.

A *control group* is a folder in a special file system, and its files give limits and usage. A process is bound by the
limits of its own group and of all that group's ancestors. A *controller* is a kind of resource, such as "memory".
Version 1 has a tree of groups for each controller, and version 2 has one tree for all.
"""

import math
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

_PROCESS = Path("/proc/self")


class _MemoryFiles(NamedTuple):
    """The names under which a group keeps one limit on memory."""

    limit: str
    usage: str
    total_prefix: str
    """The prefix of those entries in memory.stat that include the group's descendants."""


_MEMORY_FILES = (
    _MemoryFiles("memory.max", "memory.current", total_prefix=""),
    _MemoryFiles("memory.high", "memory.current", total_prefix=""),  # Above this, the group is throttled.
    _MemoryFiles("memory.limit_in_bytes", "memory.usage_in_bytes", total_prefix="total_"),  # Version 1.
)


def free_memory() -> Iterator[int]:
    """Yield the bytes left under each limit. Cached files count as free, since the kernel drops them on demand."""
    for group in _groups("memory"):
        for files in _MEMORY_FILES:
            for limit in _numbers(group / files.limit):
                usage = sum(_numbers(group / files.usage))
                in_use = max(0, usage - _cached_bytes(group, files.total_prefix))
                yield max(0, limit - in_use)


def _cached_bytes(group: Path, prefix: str) -> int:
    statistics = _text(group / "memory.stat")
    sizes = re.findall(rf"^{prefix}(?:in)?active_file (\d+)", statistics, re.MULTILINE)
    return sum(int(size) for size in sizes)


def cores() -> Iterator[int]:
    """Yield each limit on CPU time as a number of cores, rounded up. A limit is a quota of time in each period."""
    for group in _groups("cpu"):
        version_2 = _numbers(group / "cpu.max")
        version_1 = _numbers(group / "cpu.cfs_quota_us") + _numbers(group / "cpu.cfs_period_us")
        for numbers in (version_2, version_1):
            # Without a limit there is only the period.
            if len(numbers) == 2:
                quota, period = numbers
                yield math.ceil(quota / period)


def _groups(controller: str) -> Iterator[Path]:
    """Yield the folders of this process's group and of its visible ancestors."""
    group_by_controller = _memberships()
    if controller in group_by_controller:
        group = group_by_controller[controller]
        mounts = _mounts(rf"cgroup \S+ \S*\b{controller}\b")
    elif "" in group_by_controller:
        # Version 2 lists its one tree under no name.
        group = group_by_controller[""]
        mounts = _mounts("cgroup2 ")
    else:
        return

    for branch, folder in mounts:
        # A container may mount only its own branch of the tree, and this process may lie outside that.
        if not group.is_relative_to(branch):
            continue
        within_branch = group.relative_to(branch)
        if ".." in within_branch.parts:
            continue
        yield folder / within_branch
        for ancestor in within_branch.parents:
            yield folder / ancestor


def _memberships() -> dict[str, Path]:
    """Return this process's group for each controller, from lines such as "3:cpu,cpuacct:/slurm/job_7"."""
    lines = re.findall(r"^\d+:([^:]*):(.*)", _text(_PROCESS / "cgroup"), re.MULTILINE)
    return {controller: Path(group) for controllers, group in lines for controller in controllers.split(",")}


def _mounts(file_system: str) -> list[tuple[Path, Path]]:
    """Return the mounted branch and its folder, for each mount whose file system matches a pattern.

    In a line of mountinfo those are the fourth and fifth fields, and the file system follows a lone dash.
    """
    pattern = rf"^(?:\S+ ){{3}}(\S+) (\S+) .* - {file_system}"
    fields = re.findall(pattern, _text(_PROCESS / "mountinfo"), re.MULTILINE)
    return [(_unescaped(branch), _unescaped(folder)) for branch, folder in fields]


def _unescaped(field: str) -> Path:
    """Return the path in a field of mountinfo, which writes spaces and the like as octal codes."""
    return Path(re.sub(r"\\([0-7]{3})", lambda octal: chr(int(octal[1], 8)), field))


def _numbers(file: Path) -> list[int]:
    """Return the numbers in a file, without "max" and -1, which stand for no limit."""
    return [int(word) for word in _text(file).split() if word.isdecimal()]


def _text(file: Path) -> str:
    """Return a file's text, which is empty if the file cannot be read."""
    try:
        return os.fsdecode(file.read_bytes())
    except OSError:
        return ""

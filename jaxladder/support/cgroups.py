"""The limits that SLURM, containers and systemd put on this process, through Linux's control groups."""

import contextlib
import math
import os
import re
from collections.abc import Iterator
from pathlib import Path

_PROCESS = Path("/proc/self")
# The limit, the usage, and the prefix in memory.stat of totals that include descendants. The last row is version 1.
_MEMORY_FILES = (
    ("memory.max", "memory.current", ""),
    ("memory.high", "memory.current", ""),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
)
_CPU_FILES = (("cpu.max",), ("cpu.cfs_quota_us", "cpu.cfs_period_us"))


def free_memory() -> Iterator[int]:
    """The bytes left under each limit. Cached files count as free, since the kernel drops them on demand."""
    for group in _groups("memory"):
        for limit, usage, prefix in _MEMORY_FILES:
            for most in _numbers(group / limit):
                cache = re.findall(rf"^{prefix}(?:in)?active_file (\d+)", _text(group / "memory.stat"), re.M)
                used = sum(_numbers(group / usage)) - sum(map(int, cache))
                yield max(0, most - max(0, used))


def cores() -> Iterator[int]:
    """Each quota of CPU time, rounded up."""
    for group in _groups("cpu"):
        for names in _CPU_FILES:
            match [number for name in names for number in _numbers(group / name)]:
                case [quota, period]:
                    yield math.ceil(quota / period)


def _groups(controller: str) -> Iterator[Path]:
    """The folders of this process's group and of its visible ancestors, whose limits all apply."""
    memberships = re.findall(r"^\d+:([^:]*):(.*)", _text(_PROCESS / "cgroup"), re.M)
    paths = {name: path for names, path in memberships for name in names.split(",")}
    # Version 2 has one tree for all controllers, and lists it under no name.
    name, kind = (controller, rf"cgroup \S+ \S*\b{controller}\b") if controller in paths else ("", "cgroup2 ")
    for mount in re.findall(rf"^(?:\S+ ){{3}}(\S+) (\S+) .* - {kind}", _text(_PROCESS / "mountinfo"), re.M):
        # A container may mount only its own branch.
        branch, folder = map(_unescaped, mount)
        with contextlib.suppress(KeyError, ValueError):
            below = Path(paths[name]).relative_to(branch)
            if ".." not in below.parts:
                yield from (folder / each for each in (below, *below.parents))


def _unescaped(field: str) -> Path:
    return Path(re.sub(r"\\([0-7]{3})", lambda octal: chr(int(octal[1], 8)), field))


def _numbers(file: Path) -> list[int]:
    """Without "max" and -1, which stand for no limit."""
    return [int(word) for word in _text(file).split() if word.isdecimal()]


def _text(file: Path) -> str:
    try:
        return os.fsdecode(file.read_bytes())
    except OSError:
        return ""

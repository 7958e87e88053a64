"""What this machine offers: cores, memory and graphics cards."""

import os
import shutil
import subprocess
from functools import cache
from pathlib import Path

import psutil

from jaxladder.support import cgroups


def cores() -> int:
    """The cores that this process may use, which under taskset, SLURM or a container's quota are not all."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min([allowed, *cgroups.cores()])


@cache
def has_nvidia_card() -> bool:
    if (program := shutil.which("nvidia-smi")) is None:
        return any(Path("/dev").glob("nvidia[0-9]*"))
    try:
        listing = subprocess.run([program, "-L"], capture_output=True, timeout=5, check=False)
    except (OSError, subprocess.TimeoutExpired):
        return False
    return listing.returncode == 0 and b"GPU" in listing.stdout


def free_memory() -> int:
    return min([psutil.virtual_memory().available, *cgroups.free_memory()])


def require_memory(needed: float, subject: str, advice: str, free: float | None = None) -> None:
    free = free_memory() if free is None else free
    if needed > free:
        raise ValueError(
            f"{subject}: this needs about {needed / 1e9:,.1f} GB of memory, "
            f"and {free / 1e9:,.1f} GB is free; {advice}"
        )

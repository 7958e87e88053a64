"""What this machine offers: cores, memory and graphics cards."""

import os
import shutil
import subprocess
from functools import cache
from pathlib import Path

import psutil

from jaxladder.support import cgroups


def cores() -> int:
    """Return how many cores this process may use. Under taskset, SLURM or a container's quota, that is not all."""
    return min([_allowed_cores(), *cgroups.cores()])


def _allowed_cores() -> int:
    if hasattr(os, "sched_getaffinity"):  # Only Linux has it.
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@cache
def has_nvidia_card() -> bool:
    """Return whether the machine has an NVIDIA card, whether or not JAX can use it."""
    program = shutil.which("nvidia-smi")
    if program is None:
        return any(Path("/dev").glob("nvidia[0-9]*"))
    try:
        listing = subprocess.run([program, "-L"], capture_output=True, timeout=5, check=False)
    except (OSError, subprocess.TimeoutExpired):
        return False
    return listing.returncode == 0 and b"GPU" in listing.stdout


def free_memory() -> int:
    """Return the bytes that this process can still take, within any limit that is set for it."""
    return min([psutil.virtual_memory().available, *cgroups.free_memory()])


def require_memory(needed: float, subject: str, advice: str, free: float | None = None) -> None:
    """Refuse work that needs more bytes than are `free`, which by default are those of the main memory."""
    if free is None:
        free = free_memory()
    if needed > free:
        gigabytes = f"{needed / 1e9:,.1f}" if needed < 1e15 else f"{needed / 1e9:.0e}"
        raise ValueError(
            f"{subject}: this needs about {gigabytes} GB of memory, "
            f"and {free / 1e9:,.1f} GB is free; {advice}"
        )

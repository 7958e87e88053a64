"""Run each measurement in a fresh process, on chosen cores. Linux only."""

import json
import os
import platform
import resource
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any


def pinned(command: Sequence[str], cores: int) -> str:
    chosen = sorted(os.sched_getaffinity(0))[:cores]
    return subprocess.check_output(
        command,
        text=True,
        preexec_fn=lambda: os.sched_setaffinity(0, chosen),
        env={**os.environ, "JAX_PLATFORMS": "cpu"},
    )


def in_fresh_process(function: Callable[..., Any], cores: int, **arguments: Any) -> dict[str, Any]:
    """`function` of the running script: its `value`, the process's `seconds`, and its peak `gigabytes`."""
    start = time.perf_counter()
    output = pinned([sys.executable, sys.argv[0], "--child", function.__name__, json.dumps(arguments)], cores)
    return {**json.loads(output), "seconds": time.perf_counter() - start}


def run(main: Callable[[], None]) -> None:
    """The entry point of a benchmark script, in the parent and in its children."""
    if sys.argv[1:2] == ["--child"]:
        value = getattr(sys.modules["__main__"], sys.argv[2])(**json.loads(sys.argv[3]))
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
        print(json.dumps({"value": value, "gigabytes": peak / 1e9}))
        return
    names = [line for line in Path("/proc/cpuinfo").read_text().splitlines() if line.startswith("model name")]
    processor = names[0].partition(": ")[2] if names else platform.machine()
    print(f"{processor}, Python {platform.python_version()}, JAX {version('jax')}\n")
    main()


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def heading(*cells: str) -> None:
    row(*cells)
    row(*["---"] * len(cells))

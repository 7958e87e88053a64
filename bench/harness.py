"""Run each measurement in a fresh process, on chosen cores. Linux only."""

import contextlib
import json
import os
import platform
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from importlib.metadata import version
from pathlib import Path
from typing import Any


def held_to_avx2() -> bool:
    """Set XLA_FLAGS=--xla_cpu_max_isa=AVX2 to hold JAX to that, and the C programs follow."""
    return "--xla_cpu_max_isa=AVX2" in os.environ.get("XLA_FLAGS", "")


def pinned(command: Sequence[str], cores: int, first: int = 0, **variables: str) -> str:
    chosen = ",".join(map(str, sorted(os.sched_getaffinity(0))[first : first + cores]))
    environment = {**os.environ, "JAX_PLATFORMS": "cpu", **variables}
    if held_to_avx2():
        environment["CC"] = "cc -mno-avx512f"  # For the native loop.
    return subprocess.check_output(["taskset", "--cpu-list", chosen, *command], text=True, env=environment)


def in_fresh_process(
    function: Callable[..., Any], cores: int, first: int = 0, checkout: Path | None = None, **arguments: Any
) -> dict[str, Any]:
    """`function` of the running script: its `value`, the process's `seconds`, and its peak `gigabytes`.

    With a `checkout` of another commit, both the script and the package come from there.
    """
    start, script = time.perf_counter(), Path(sys.argv[0])
    if checkout:
        script = checkout / "bench" / script.name
    command = [sys.executable, str(script), "--child", function.__name__, json.dumps(arguments)]
    printed = pinned(command, cores, first, **({"PYTHONPATH": str(checkout)} if checkout else {}))
    return {**json.loads(printed), "seconds": time.perf_counter() - start}


def on_each_core(function: Callable[..., list[Any]], seeds: Sequence[int], **arguments: Any) -> list[Any]:
    """Share the seeds between two processes, with a core each."""

    def share(core: int) -> list[Any]:
        return in_fresh_process(function, 1, core, seeds=list(seeds[core::2]), **arguments)["value"]

    with ThreadPoolExecutor(2) as pool:
        return [each for values in pool.map(share, range(2)) for each in values]


@contextlib.contextmanager
def compiled(source: str) -> Iterator[str]:
    """The path of a C program of this folder, built for this processor."""
    with tempfile.TemporaryDirectory() as folder:
        program = str(Path(folder, "program"))
        flags = ["-O3", "-march=haswell" if held_to_avx2() else "-march=native", "-o", program, "-lm"]
        subprocess.check_call(["cc", Path(__file__).with_name(source), *flags])
        yield program


def run(main: Callable[[], None]) -> None:
    """The entry point of a benchmark script, in the parent and in its children."""
    if sys.argv[1:2] == ["--child"]:
        value = getattr(sys.modules["__main__"], sys.argv[2])(**json.loads(sys.argv[3]))
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
        print(json.dumps({"value": value, "gigabytes": peak / 1e9}))
        return
    names = [line for line in Path("/proc/cpuinfo").read_text().splitlines() if line.startswith("model name")]
    processor = names[0].partition(": ")[2] if names else platform.machine()
    wide = "avx512f" in Path("/proc/cpuinfo").read_text() and not held_to_avx2()
    processor += ", AVX-512" if wide else ", no AVX-512"
    print(f"{processor}, Python {platform.python_version()}, JAX {version('jax')}\n")
    main()


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def heading(*cells: str) -> None:
    row(*cells)
    row(*["---"] * len(cells))

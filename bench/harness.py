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
    """Return whether XLA_FLAGS=--xla_cpu_max_isa=AVX2 holds JAX to that. The C programs then follow."""
    return "--xla_cpu_max_isa=AVX2" in os.environ.get("XLA_FLAGS", "")


def pinned(command: Sequence[str], cores: int, first: int = 0, **variables: str) -> str:
    """Run a command on so many cores from the `first` on, with these environment variables, and return its output."""
    chosen = ",".join(map(str, sorted(os.sched_getaffinity(0))[first : first + cores]))
    environment = {**os.environ, "JAX_PLATFORMS": "cpu", **variables}
    if held_to_avx2():
        environment["CC"] = "cc -mno-avx512f"  # For the native loop.
    return subprocess.check_output(["taskset", "--cpu-list", chosen, *command], text=True, env=environment)


def in_fresh_process(
    function: Callable[..., Any], cores: int, first: int = 0, checkout: Path | None = None, **arguments: Any
) -> dict[str, Any]:
    """Call a function of the running script in a new process. Return its `value`, `seconds` and peak `gigabytes`.

    With a `checkout` of another commit, both the script and the package come from there.
    """
    start = time.perf_counter()
    script = Path(sys.argv[0])
    if checkout:
        script = checkout / "bench" / script.name
    command = [sys.executable, str(script), "--child", function.__name__, json.dumps(arguments)]
    variables = {"PYTHONPATH": str(checkout)} if checkout else {}
    printed = pinned(command, cores, first, **variables)
    return {**json.loads(printed), "seconds": time.perf_counter() - start}


def on_each_core(function: Callable[..., list[Any]], seeds: Sequence[int], **arguments: Any) -> list[Any]:
    """Share the seeds between two processes, with a core each."""

    def share(core: int) -> list[Any]:
        return in_fresh_process(function, 1, core, seeds=list(seeds[core::2]), **arguments)["value"]

    with ThreadPoolExecutor(2) as pool:
        return [value for values in pool.map(share, range(2)) for value in values]


@contextlib.contextmanager
def compiled(source: str) -> Iterator[str]:
    """Build a C program of this folder for this processor, and yield its path."""
    with tempfile.TemporaryDirectory() as folder:
        program = str(Path(folder, "program"))
        flags = ["-O3", "-march=haswell" if held_to_avx2() else "-march=native", "-o", program, "-lm"]
        subprocess.check_call(["cc", Path(__file__).with_name(source), *flags])
        yield program


def run(main: Callable[[], None]) -> None:
    """Run a benchmark script: its `main`, or in a child of `in_fresh_process` the function that was asked for."""
    if sys.argv[1:2] == ["--child"]:
        _answer_parent(function_name=sys.argv[2], arguments=json.loads(sys.argv[3]))
        return
    print(f"{_processor()}, Python {platform.python_version()}, JAX {version('jax')}\n")
    main()


def _answer_parent(function_name: str, arguments: dict[str, Any]) -> None:
    value = getattr(sys.modules["__main__"], function_name)(**arguments)
    peak_bytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    print(json.dumps({"value": value, "gigabytes": peak_bytes / 1e9}))


def _processor() -> str:
    cpuinfo = Path("/proc/cpuinfo").read_text()
    name_lines = [line for line in cpuinfo.splitlines() if line.startswith("model name")]
    name = name_lines[0].partition(": ")[2] if name_lines else platform.machine()
    has_wide_vectors = "avx512f" in cpuinfo and not held_to_avx2()
    return f"{name}, AVX-512" if has_wide_vectors else f"{name}, no AVX-512"


def describe(kind: type, parameters: dict[str, Any]) -> str:
    """Return a model's name for a table, such as "lattice, density 0.17"."""
    return ", ".join([kind.__name__.lower(), *(f"{name} {value}" for name, value in parameters.items())])


def row(*cells: object) -> None:
    """Print a row of a Markdown table."""
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def heading(*cells: str) -> None:
    row(*cells)
    row(*["---"] * len(cells))

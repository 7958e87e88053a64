"""Whole studies with the native loop and without it, on one core. Needs a C compiler.

    python bench/executors.py

Both give the same result, which the script checks. So the ratio of their seconds is that of their precision per second.
"""

import statistics
import time
import warnings
from typing import Any

from harness import heading, in_fresh_process, row, run
from workloads import WORKLOADS

REPEATS = 3
TIMES = {"lattice": 5e4, "continuum": 4e4, "sweep": 800}
"""The measured times. The burn-in is two fifths of it."""
LADDERS = {"lattice": 1024, "continuum": 128, "sweep": 512}


def seconds_by_executor(name: str) -> dict[str, list[float]]:
    """Time the executors in turns, after a call that compiles each."""
    import xarray as xr

    import jaxladder as jl
    from jaxladder.engine.executors.selection import switched

    warnings.simplefilter("ignore", jl.LadderWarning)  # These runs are too short to be stationary.
    load = WORKLOADS[name]
    options: dict[str, Any] = {"ladders": LADDERS[name], "pack": load.pack, "modes": 0, "progress": False}
    timings: dict[str, list[float]] = {}
    durations = [1] + [TIMES[name]] * REPEATS  # The first only compiles, and its timing is dropped.
    for duration in durations:
        results = []
        for is_native in (False, True):
            with switched(is_native):
                start = time.perf_counter()
                result = jl.simulate(
                    load.built_model(), time=duration, burn_in=0.4 * duration, **options, **load.options
                )
            timings.setdefault(result.executor, []).append(time.perf_counter() - start)
            results.append(result)
        xr.testing.assert_equal(*results)
    return {executor: seconds[1:] for executor, seconds in timings.items()}


def main() -> None:
    heading("workload", "xla-serial: seconds", "native: seconds", "gain")
    for name, load in WORKLOADS.items():
        timings = in_fresh_process(seconds_by_executor, 1, name=name)["value"]
        without = timings["xla-serial"]
        native = timings["native"]
        gain = statistics.median(slow / fast for slow, fast in zip(without, native, strict=True))
        row(
            load.title, f"{statistics.median(without):.2f}", f"{statistics.median(native):.2f}", f"{gain:.2f}"
        )


if __name__ == "__main__":
    run(main)

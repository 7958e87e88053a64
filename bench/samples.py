"""A sweep over 100 samples of factors by site, against one over 100 values of a rate on the same lattice.

    python bench/samples.py

Each time is that of a whole call in a fresh process, compilation included, on one core.
"""

import statistics
import time
import warnings

from harness import heading, in_fresh_process, row, run

POINTS = 100
LENGTH = 100
REPEATS = 3


def seconds(sweep: str, run_time: float) -> float:
    """Return the time of a sweep of a disordered TASEP on a ring."""
    import numpy as np
    import xarray as xr

    import jaxladder as jl

    warnings.simplefilter("ignore", jl.LadderWarning)  # The short runs are not stationary.
    speeds = xr.DataArray(np.random.default_rng(0).uniform(0.3, 1, (POINTS, LENGTH)), dims=("sample", "site"))
    start = time.perf_counter()
    if sweep == "samples":
        by_site, rate = speeds, 1
    else:
        by_site, rate = speeds[0], np.linspace(0.99, 1.01, POINTS)
    hop = jl.Move("10", "01", "p", by_site=by_site)
    model = jl.LatticeGas(length=LENGTH, density=0.5, moves=[hop], rates={"p": rate})
    jl.simulate(model, time=run_time, burn_in=run_time / 4, progress=False)
    return time.perf_counter() - start


def main() -> None:
    heading("time", "rates: seconds", "samples: seconds", "ratio")
    for run_time in (20, 400):
        rounds = [
            [
                in_fresh_process(seconds, 1, sweep=sweep, run_time=run_time)["value"]
                for sweep in ("rates", "samples")
            ]
            for _ in range(REPEATS)
        ]
        of_rates, of_samples = map(statistics.median, zip(*rounds, strict=True))
        row(run_time, f"{of_rates:.1f}", f"{of_samples:.1f}", f"{of_samples / of_rates:.2f}")


if __name__ == "__main__":
    run(main)

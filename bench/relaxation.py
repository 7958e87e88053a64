"""The precision per second of `relax` on the density profile, against that of `trajectory`, on one core.

    python bench/relaxation.py

A jam dissolves, and the profile is taken at ten times. The variance is a mean over times, lanes and places.
"""

import time
from typing import Any

import numpy as np
from harness import heading, in_fresh_process, row, run

LENGTH, LAST_TIME, TIMES, PACKS, SINGLES = 1000, 1000, 10, 64, 512
CASES = ("lattice", "open TASEP", "continuum")


def model_of(case: str) -> Any:
    import jaxladder as jl

    if case == "open TASEP":
        moves = [jl.Move("10", "01", 1), jl.Move("0", "1", 0.3, at=0), jl.Move("1", "0", 0.8, at=-1)]
        return jl.LatticeGas(length=LENGTH, boundary="open", moves=moves)
    return (jl.Lattice if case == "lattice" else jl.Continuum)(length=LENGTH, density=0.2)


def by_relax(case: str) -> tuple[float, float, int]:
    """The seconds, the variance of the mean, and the number of ladders."""
    import jaxladder as jl

    pack, times = 128 if case == "continuum" else 512, np.linspace(0, LAST_TIME, TIMES + 1)
    options = {"start": "block", "times": times, "pack": pack, "progress": False}
    jl.relax(model_of(case), ladders=16 * pack, **options)
    began = time.process_time()
    result = jl.relax(model_of(case), ladders=PACKS * pack, **options)
    return time.process_time() - began, float((result.profile_err**2).mean()), PACKS * pack


def by_trajectory(case: str) -> tuple[float, float, int]:
    """Turning its configurations into profiles is not timed."""
    import jaxladder as jl

    options = {"start": "block", "time": LAST_TIME, "sample_every": LAST_TIME / TIMES}
    jl.trajectory(model_of(case), **options)
    began = time.process_time()
    paths = jl.trajectory(model_of(case), ladders=SINGLES, **options)
    seconds = time.process_time() - began
    if "occupancy" in paths:
        profiles = paths.occupancy.values
    else:
        slots = paths.in_d.values * LENGTH + paths.position.values.astype(int)
        profiles = np.apply_along_axis(np.bincount, -1, slots, minlength=2 * LENGTH)
    return seconds, profiles.var(axis=0, ddof=1).mean() / SINGLES, SINGLES


def main() -> None:
    heading("model", "`trajectory`: ladders per second", "`relax`: the same", "variance per ladder", "gain")
    for case in CASES:
        (slow, loose, few), (fast, tight, many) = (
            in_fresh_process(each, 1, case=case)["value"] for each in (by_trajectory, by_relax)
        )
        variance, gain = tight * many / (loose * few), slow * loose / (fast * tight)
        row(case, f"{few / slow:.0f}", f"{many / fast:.0f}", f"{variance:.2f}", f"{gain:.0f}")


if __name__ == "__main__":
    run(main)

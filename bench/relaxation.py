"""The precision per second of `relax` on the density profile, against that of `trajectory`, on one core.

    python bench/relaxation.py

A jam dissolves, and the profile is taken at ten times. The variance is a mean over times, lanes and places.
"""

import time
from typing import Any, NamedTuple

import numpy as np
from harness import heading, in_fresh_process, row, run

LENGTH = 1000
LAST_TIME = 1000
TIMES = 10
PACKS = 64
"""The packs that `relax` gets."""
SINGLES = 512
"""The ladders that `trajectory` gets."""
CASES = ("lattice", "open TASEP", "continuum")


class Trial(NamedTuple):
    seconds: float
    variance: float
    """The variance of the mean over all ladders."""
    ladders: int


def model_of(case: str) -> Any:
    import jaxladder as jl

    if case == "open TASEP":
        moves = [jl.Move("10", "01", 1), jl.Move("0", "1", 0.3, at=0), jl.Move("1", "0", 0.8, at=-1)]
        return jl.LatticeGas(length=LENGTH, boundary="open", moves=moves)
    kind = jl.Lattice if case == "lattice" else jl.Continuum
    return kind(length=LENGTH, density=0.2)


def by_relax(case: str) -> Trial:
    """Time `relax`, after a call that compiles."""
    import jaxladder as jl

    pack = 128 if case == "continuum" else 512
    times = np.linspace(0, LAST_TIME, TIMES + 1)
    options = {"start": "block", "times": times, "pack": pack, "progress": False}
    jl.relax(model_of(case), ladders=16 * pack, **options)
    began = time.process_time()
    result = jl.relax(model_of(case), ladders=PACKS * pack, **options)
    seconds = time.process_time() - began
    return Trial(seconds, float((result.profile_err**2).mean()), PACKS * pack)


def by_trajectory(case: str) -> Trial:
    """Time `trajectory`, after a call that compiles. Turning its configurations into profiles is not timed."""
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
    return Trial(seconds, profiles.var(axis=0, ddof=1).mean() / SINGLES, SINGLES)


def main() -> None:
    heading("model", "`trajectory`: ladders per second", "`relax`: the same", "variance per ladder", "gain")
    for case in CASES:
        singly = Trial(*in_fresh_process(by_trajectory, 1, case=case)["value"])
        packed = Trial(*in_fresh_process(by_relax, 1, case=case)["value"])
        speeds = [f"{trial.ladders / trial.seconds:.0f}" for trial in (singly, packed)]
        variance_per_ladder = packed.variance * packed.ladders / (singly.variance * singly.ladders)
        gain = singly.seconds * singly.variance / (packed.seconds * packed.variance)
        row(case, *speeds, f"{variance_per_ladder:.2f}", f"{gain:.0f}")


if __name__ == "__main__":
    run(main)

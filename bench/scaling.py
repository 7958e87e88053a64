"""Time and memory as a job grows tenfold in each direction, and at the paper's largest size.

    python bench/scaling.py

The time is that of the call after compilation. The memory is the process's peak, of which imports take about 0.3 GB.
"""

import time
import warnings
from typing import Any

from harness import heading, in_fresh_process, row, run

import jaxladder as jl
from jaxladder.engine.choices import ENOUGH_PACKS
from jaxladder.models import points_of

BASES = {
    "lattice": {"length": 500, "density": 0.125, "points": 1, "ladders": 8192, "time": 10_000, "r_max": 250},
    "continuum": {
        "length": 2000,
        "density": 0.05,
        "points": 1,
        "ladders": 2048,
        "time": 10_000,
        "r_max": 500,
    },
}
LARGEST = {**BASES["continuum"], "length": 20_000, "density": 0.15, "r_max": 1000, "ladders": 1024}


def call_seconds(kind: str, length: int, density: float, points: int, **options: Any) -> float:
    warnings.simplefilter("ignore", jl.LadderWarning)
    model = getattr(jl, kind.capitalize())(length=length, density=[density] * points)
    options |= {"burn_in": 0, "progress": False}
    # This compiles the run's program, which is the same for any number of packs from 16 on.
    ladders = ENOUGH_PACKS * points_of(model)[0].fastest_pack
    jl.simulate(model, **{**options, "time": 1, "ladders": ladders, "sample_every": 1})
    start = time.perf_counter()
    jl.simulate(model, **options)
    return time.perf_counter() - start


def main() -> None:
    heading("model", "job", "seconds", "against the base", "peak GB")
    for kind, base in BASES.items():
        jobs = {"base": base}
        jobs |= {
            f"10 x {name}": {**base, name: 10 * base[name]}
            for name in ("length", "ladders", "time", "points")
        }
        if kind == "continuum":
            jobs["L=20,000, density 0.15, r_max=1000, 1024 ladders"] = LARGEST
        seconds = {}
        for name, job in jobs.items():
            measured = in_fresh_process(call_seconds, 2, kind=kind, **job)
            seconds[name] = measured["value"]
            against_base = seconds[name] / seconds["base"]
            row(kind, name, f"{seconds[name]:.1f}", f"{against_base:.1f}", f"{measured['gigabytes']:.2f}")


if __name__ == "__main__":
    run(main)

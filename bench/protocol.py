"""A protocol of 10,000 pieces, against constant rates that make as many attempts.

    python bench/protocol.py

Each time is that of a whole call in a fresh process, compilation included, on one core.
"""

import statistics
import time

from harness import heading, in_fresh_process, row, run

PIECES = 10_000
LENGTH = 200
REPEATS = 3
CASES = [
    ("relax", "lattice", 1000),
    ("relax", "lattice", 10_000),
    ("relax", "continuum", 1000),
    ("trajectory", "lattice", 100_000),
]
"""The method, the model, and the time that the protocol spans."""


def seconds(method: str, space: str, last_time: float, pieces: int) -> float:
    """Return the time of one call, in which alpha swings about the model's value. With no pieces it is constant."""
    import numpy as np

    import jaxladder as jl

    kind = jl.Lattice if space == "lattice" else jl.Continuum
    model = kind(length=LENGTH, density=0.2)
    options = {"start": "block", "progress": False}
    if pieces:
        # The rate of attempts is linear in alpha while that stays above gamma.
        starts = np.linspace(0, last_time, pieces, endpoint=False)
        alpha = model.alpha * (1 + 0.4 * np.sin(20 * np.pi * starts / last_time))
        options["protocol"] = {"t": starts, "alpha": alpha}

    began = time.perf_counter()
    if method == "relax":
        jl.relax(model, times=np.linspace(0, last_time, 11), **options)
    else:
        jl.trajectory(model, time=last_time, sample_every=last_time / 100, ladders=8, **options)
    return time.perf_counter() - began


def main() -> None:
    heading("method", "model", "time", "constant: seconds", "protocol: seconds", "ratio")
    for method, space, last_time in CASES:
        case = {"method": method, "space": space, "last_time": last_time}
        rounds = [
            [in_fresh_process(seconds, 1, pieces=pieces, **case)["value"] for pieces in (0, PIECES)]
            for _ in range(REPEATS)
        ]
        constant, changing = map(statistics.median, zip(*rounds, strict=True))
        row(
            f"`{method}`",
            space,
            last_time,
            f"{constant:.1f}",
            f"{changing:.1f}",
            f"{changing / constant:.2f}",
        )


if __name__ == "__main__":
    run(main)

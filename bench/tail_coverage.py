"""How often the automatic windows give an exponent within two errors of the one that long runs find.

python bench/tail_coverage.py [FOLDER]   # FOLDER keeps the runs, so that a second call only fits
"""

import contextlib
import itertools
import sys
import tempfile
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr
from harness import heading, row, run

import jaxladder as jl

LONG_RUN_PHI = 2
LENGTHS = (200, 400)
TIMES = (20_000, 100_000)
REPEATS = 40


def runs_in(folder: Path, length: int, time: int, first_seed: int) -> list[xr.Dataset]:
    model = jl.Lattice(length=length, density=0.125)
    return [
        jl.simulate(model, time=time, seed=seed, out=folder / f"{length}-{time}-{seed}.nc", progress=False)
        for seed in range(first_seed, first_seed + REPEATS)
    ]


def report(method: str, name: str, size: str, time: int, fits: Sequence[xr.Dataset]) -> None:
    """Print how many of the fits give the exponent `name` at all, and how many within two errors of the long runs'."""
    values = np.array([fit[name].item() for fit in fits])
    errors = np.array([fit[f"{name}_err"].item() for fit in fits])
    is_given = np.isfinite(values)
    covered = abs(values - LONG_RUN_PHI)[is_given] < 2 * errors[is_given]
    row(
        f"`{method}`, `{name}`",
        size,
        f"{time:,}",
        is_given.sum(),
        covered.sum(),
        f"{np.nanmedian(errors):.2f}",
    )


def main() -> None:
    warnings.simplefilter("ignore", jl.LadderWarning)
    heading("estimate", "L", "time", "fits", "within two errors", "median error")
    given_or_temporary = (
        contextlib.nullcontext(sys.argv[1]) if sys.argv[1:] else tempfile.TemporaryDirectory()
    )
    with given_or_temporary as folder:
        runs = {
            (length, time): runs_in(Path(folder), length, time, first_seed=100 * number)
            for number, (length, time) in enumerate(itertools.product(LENGTHS, TIMES))
        }
    for (length, time), repeats in runs.items():
        report("fit_tail", "phi", str(length), time, list(map(jl.fit_tail, repeats)))
    for time in TIMES:
        rings = zip(*(runs[length, time] for length in LENGTHS), strict=True)
        limits = list(map(jl.extrapolate, rings))
        for name in ("phi", "phi_S"):
            report("extrapolate", name, "both", time, limits)


if __name__ == "__main__":
    run(main)

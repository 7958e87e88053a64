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
from typing import Any

import numpy as np
import xarray as xr
from harness import heading, row, run

import jaxladder as jl

LONG_RUN_PHI = 2
LENGTHS = (200, 400)
TIMES = (20_000, 100_000)
REPEATS = 40


def runs_in(folder: Path, length: int, time: int, first_seed: int, *observables: str) -> list[xr.Dataset]:
    model = jl.Lattice(length=length, density=0.125)
    stem = "-".join([*observables, str(length), str(time)])
    options: dict[str, Any] = {"time": time, "observables": observables, "progress": False}
    return [
        jl.simulate(model, seed=seed, out=folder / f"{stem}-{seed}.nc", **options)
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
        with_vacancies = runs_in(Path(folder), LENGTHS[0], TIMES[-1], 100, "vacancy_pairs")
    for (length, time), repeats in runs.items():
        report("fit_tail", "phi", str(length), time, list(map(jl.fit_tail, repeats)))
    for time in TIMES:
        rings = zip(*(runs[length, time] for length in LENGTHS), strict=True)
        limits = list(map(jl.extrapolate, rings))
        for name in ("phi", "phi_S"):
            report("extrapolate", name, "both", time, limits)
    for variable, pair in itertools.product(("g", "g_vacancy"), ("du", "ud", "uu", "dd")):
        fits = [jl.fit_tail(repeat, variable=variable, pair=pair) for repeat in with_vacancies]
        report(f"{variable}, {pair}", "phi", str(LENGTHS[0]), TIMES[-1], fits)


if __name__ == "__main__":
    run(main)

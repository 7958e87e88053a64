"""KPZ theory's amplitudes against the ladder: the current's shift on a ring, and the longest wave's decay.

See docs/kpz.md. It shares some runs with dynamics.py, and the same command resumes after an interruption.
"""

import warnings
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
import xarray as xr
from curvature import STEP, curvature_at_middle, densities_around
from dynamics import SERIES, Series, decay_time, measured
from folder import Folder, from_command_line, shown, table

import jaxladder as jl
from jaxladder.models.ladder import KPZ_GAP
from jaxladder.results.notation import with_error

COLUMNS = 9


class Case(NamedTuple):
    waves: Series
    lengths: tuple[int, ...]
    """Of the rings for the current and for S(0)."""
    time: float


_LENGTHS = 32, 64, 128, 256, 512, 1024
CASES = [
    Case(Series(jl.Lattice, 0.0625, "half", _LENGTHS, 0.8), _LENGTHS[:-1], 1e5),
    Case(SERIES[0], _LENGTHS[:-1], 1e5),
    Case(Series(jl.Lattice, 0.375, "half", _LENGTHS, 1.8), _LENGTHS[:-1], 1e5),
    Case(SERIES[2], (200, 400, 800, 1600), 1e6),
]
NEIGHBOURS = {"lengths": (400, 800), "factors": [0.5, 0.75, 1, 1.25, 1.5], "time": 2e5}
"""The continuum has no cluster theory, so its curvature comes from runs at these multiples of its density."""


def ring(
    folder: Folder, series: Series, length: int, time: float, factors: list[float] | None = None
) -> xr.Dataset:
    density = [series.density * each for each in factors] if factors else series.density
    return folder.run(
        f"{'curvature' if factors else 'current'}-{series.stem}-{length}",
        series.kind(length=length, density=density),
        ladders=16 * (512 if series.kind is jl.Lattice else 64),
        burn_in=3 * series.scale * length**1.5,
        time=time,
        r_max=0,
        modes=1,
        seed=10_000 + 2 * length + bool(factors),
    )


def limit(
    lengths: Sequence[int], values: Sequence[xr.DataArray], errors: Sequence[xr.DataArray]
) -> np.ndarray:
    """a and b of the fit a + b / L + c / L^2."""
    return np.polyfit(1 / np.array(lengths), np.array(values), 2, w=1 / np.array(errors))[:0:-1]


def current(run: xr.Dataset) -> xr.DataArray:
    return run.j_d + run.j_u


def curvature(series: Series, neighbours: Sequence[xr.Dataset]) -> float:
    """Of the infinite ring's current, against n = N / L. `neighbours` are the continuum's runs."""
    if series.kind is jl.Lattice:
        model = jl.Lattice(density=densities_around(series.density))
        return curvature_at_middle(_cluster(model))
    (short, long), (few, many) = NEIGHBOURS["lengths"], map(current, neighbours)
    n = 2 * series.density * np.array(NEIGHBOURS["factors"])
    # The time that a particle takes for a unit of length is nearly linear in n.
    pace = np.polyfit(n, n * (long - short) / (long * many.values - short * few.values), 2)
    near = 2 * (series.density + STEP / 10 * np.array([-1, 0, 1]))
    return float(np.diff(near / np.polyval(pace, near), 2)[0] / (2 * STEP / 10) ** 2)


@cache
def _cluster(model: jl.Lattice) -> xr.Dataset:
    return jl.cluster(model, columns=COLUMNS, r_max=0)


def predicted(case: Case, rings: Sequence[xr.Dataset], neighbours: Sequence[xr.Dataset]) -> xr.Dataset:
    def amplitudes(*runs: xr.Dataset) -> dict[str, float]:
        own = runs[: len(rings)]
        structure = limit(case.lengths, *([run[name][0] for run in own] for name in ("S", "S_err")))[0]
        shift = limit(case.lengths, list(map(current, own)), [run.j_d_err for run in own])[1]
        chi, bend = 2 * case.waves.density * structure, curvature(case.waves, runs[len(rings) :])
        found = {"S0": structure, "curvature": bend, "shift": shift, "prediction": -chi * bend / 2}
        return found | {"ratio": shift / found["prediction"], "gap": KPZ_GAP * chi**0.5 * abs(bend)}

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'curvature' stays the same")  # On the lattice it is from theory.
        return jl.derive(amplitudes, *rings, *neighbours)


def main(folder: Folder) -> None:
    shifts, decays = [], []
    for case in CASES:
        series, name = case.waves, case.waves.name.rpartition(",")[0]
        rings = [ring(folder, series, length, case.time) for length in case.lengths]
        neighbours = [
            ring(folder, series, length, NEIGHBOURS["time"], NEIGHBOURS["factors"])
            for length in NEIGHBOURS["lengths"] * (series.kind is jl.Continuum)
        ]
        found = predicted(case, rings, neighbours)
        sizes = f"{case.lengths[0]} to {case.lengths[-1]}"
        shifts.append(
            [
                name,
                sizes,
                *(shown(found, each) for each in ("S0", "curvature", "prediction", "shift", "ratio")),
            ]
        )
        lengths, ratios = series.lengths[-4:], []
        for length in lengths:
            (time, error), gap = decay_time(measured(folder, series, length)), found.gap.item() / length**1.5
            ratios.append(
                with_error(
                    gap * time, gap * time * np.hypot(error / time, (found.gap_err / found.gap).item())
                )
            )
        decays.append([name, shown(found, "gap"), lengths[-1], *ratios])
    folder.report(
        table(["model", "L", "S(0)", "j''", "predicted shift", "measured shift", "ratio"], shifts),
        table(
            [
                "model",
                "gap x L^1.5",
                "longest ring, M",
                *(f"gap x T at {each}" for each in ("M/8", "M/4", "M/2", "M")),
            ],
            decays,
        ),
        name="kpz",
    )


if __name__ == "__main__":
    main(from_command_line(__doc__, "dynamics-study"))

"""Where the lattice's tail comes from: the three-point function, and the amplitude by density and rates.

The total correlation h(r) has a tail A / r^2. One guess is that A goes as the square of the current's curvature j''.
Another takes A from the three-point function T. Both are tested here. docs/models.md defines h and the rates.

See docs/tails.md. The same command resumes after an interruption.
"""

from typing import NamedTuple

import numpy as np
import origin_report
import three_point
import xarray as xr
from amplitude import amplitudes
from curvature import curvature_at_middle, densities_around
from folder import Folder, from_command_line

import jaxladder as jl


class Case(NamedTuple):
    """A density and rates, with the ring on which the tail is measured."""

    density: float
    rates: dict[str, float]
    length: int
    burn_in: float
    time: float
    seed: int

    @property
    def name(self) -> str:
        return ", ".join(
            [f"{self.density:g}", *(f"{rate} = {value:g}" for rate, value in self.rates.items())]
        )


# All settings and windows were fixed before any of these runs was looked at, except THREE_POINT_TIME.
DENSITIES = [0.03125, 0.0625, 0.125, 0.1875, 0.25, 0.3125]
BY_DENSITY = [Case(density, {}, 256, 3e4, 1e6, seed) for seed, density in enumerate(DENSITIES, 1)]
BY_RATES = [Case(0.125, {"gamma": 0.1}, 512, 8e4, 1.2e6, 7), Case(0.125, {"beta": 0.1}, 512, 8e4, 1.2e6, 8)]
FIXED_WINDOW = {"r_min": 16, "r_max": 64}
"""For the exponent, beside the window that `fit_tail` chooses."""

SHORT_RING = 128
"""The length of the ring on which the three-point function and the decay of a wave are measured."""
WAVE_RUN = {"ladders": 16384, "pack": 512, "burn_in": 1.5e4, "r_max": 0}
THREE_POINT_TIME = 2.4e5
SHOWN_DENSITY = 0.125
"""At which the three-point function is drawn, and also measured without the drive."""
Q_MAX, NARROW_Q_MAX = 0.4, 0.3
DECAYING_MODE, LAGS = 4, [20, 60]
COLUMNS = 9
"""The width of the cluster approximation."""


def tail_run(folder: Folder, case: Case) -> xr.Dataset:
    """Return the run that measures h out to half the ring."""
    return folder.run(
        f"tail-{case.seed}",
        jl.Lattice(length=case.length, density=case.density, **case.rates),
        ladders=16384,
        pack=512,
        burn_in=case.burn_in,
        time=case.time,
        r_max=case.length // 2,
        modes=0,
        seed=case.seed,
    )


def three_point_run(folder: Folder, case: Case, drive: str = "half") -> xr.Dataset:
    """Return the run that measures T(q1, q2). The drive "half" drives one lane, and "none" neither."""
    return folder.run(
        f"three-point-{case.seed}-{drive}",
        jl.Lattice(length=SHORT_RING, density=case.density, drive=drive, **case.rates),
        observables={"T": three_point.observable(SHORT_RING, modes=8)},
        time=THREE_POINT_TIME,
        sample_every=40,
        seed=case.seed + (100 if drive == "half" else 200),
        **WAVE_RUN,
    )


def decay_run(folder: Folder, case: Case) -> xr.Dataset:
    """Return the run that measures S(q, t)."""
    return folder.run(
        f"decay-{case.seed}",
        jl.Lattice(length=SHORT_RING, density=case.density, **case.rates),
        observables="dynamic_structure",
        lags=LAGS,
        modes=DECAYING_MODE,
        time=3000,
        seed=case.seed + 300,
        **WAVE_RUN,
    )


def diffusion_constant(decay: xr.Dataset) -> float:
    """Return the D with which one density wave decays, as exp(-D q^2 t), between the two lags."""
    wave = decay.S_abs.isel(q=-1)
    early, late = wave.sel(lag=LAGS).values
    return np.log(early / late) / (LAGS[1] - LAGS[0]) / wave.q.item() ** 2


def curvature_and_compressibility(density: float, rates: dict[str, float]) -> tuple[float, float]:
    """Return j'' and chi from the cluster approximation. Both refer to n = N / L, which is twice the density."""
    model = jl.Lattice(density=densities_around(density), **rates)
    theory = jl.cluster(model, columns=COLUMNS, r_max=200)
    curvature = curvature_at_middle(theory)

    middle = theory.isel(density=1)
    lanes = {"u": middle.density_u.item(), "d": middle.density_d.item()}
    pair_densities = xr.DataArray(
        [lanes[behind] * lanes[ahead] for behind, ahead in middle.pair.values], dims="pair"
    )
    covariance = (pair_densities * (middle.g - 1)).sum().item()
    n = 2 * density
    # A column's own variance, and its covariance with the columns on either side.
    return curvature, n * (1 - n) + 2 * covariance


def predicted_amplitude(c: float, curvature: float, n: float, diffusion: float) -> float:
    """Return the A that the long-range part of T gives to h, through the curvature of the current.

    The power in a density wave is stationary if the drift brings in as much as diffusion takes out:

        2 D q^2 (S(q) - constant) = -j'' q * integral of Im T(k, q - k) dk / (2 pi).

    The term in c adds c q^2 / sqrt(3) to the integral, besides a part that goes into the constant.
    S(q) = S(0) - pi n A q defines A.
    """
    return curvature * c / (2 * np.sqrt(3) * np.pi * n * diffusion)


def analysed(folder: Folder, case: Case) -> origin_report.Finding:
    """Return all that is known of one case."""
    runs = [tail_run(folder, case), three_point_run(folder, case), decay_run(folder, case)]
    curvature, compressibility = curvature_and_compressibility(case.density, case.rates)

    def estimates(tail: xr.Dataset, waves: xr.Dataset, decay: xr.Dataset) -> dict[str, float]:
        found = amplitudes(tail)
        found["c"] = three_point.fit_imaginary_part(waves, Q_MAX).coefficients[0]
        found["c_narrow"] = three_point.fit_imaginary_part(waves, NARROW_Q_MAX).coefficients[0]
        found["D"] = diffusion_constant(decay)
        found["predicted"] = predicted_amplitude(found["c"], curvature, 2 * case.density, found["D"])
        found["over_square"] = found["near"] / curvature**2
        return found

    misfit = three_point.fit_imaginary_part(runs[1], Q_MAX).misfit
    return origin_report.Finding(
        case.name, case.density, runs, jl.derive(estimates, *runs), curvature, compressibility, misfit
    )


def main(folder: Folder) -> None:
    by_density = [analysed(folder, case) for case in BY_DENSITY]
    by_rates = [analysed(folder, case) for case in BY_RATES]
    (shown,) = (case for case in BY_DENSITY if case.density == SHOWN_DENSITY)
    waves = {drive: three_point_run(folder, shown, drive) for drive in ("half", "none")}
    tails = {case.name: tail_run(folder, case) for case in (shown, *BY_RATES)}
    folder.keep("tails-origin", origin_report.picture(waves, by_density, Q_MAX))
    folder.report(
        origin_report.three_point_table(waves, Q_MAX),
        origin_report.amplitude_table([*by_density, *by_rates]),
        origin_report.exponent_table(tails, FIXED_WINDOW),
    )


if __name__ == "__main__":
    main(from_command_line(__doc__, "origin-study"))

"""The list of all simulations of the reproduction, at quick and at full quality.

Each has a seed of its own, below 10,000, so that no two runs share their random numbers.
"""

from typing import Any, NamedTuple

import xarray as xr

from jaxladder.models import Continuum, Lattice, Model

GAMMAS = (0.02, 0.1, 0.5)
"""The values of gamma for which the paper gives the continuum's exponent phi."""

# The paper's lengths. Where it names none, it is taken to have used its shortest.
SHORT_RING = 200
LONG_RING = 1000
LONGEST_RING = 20_000
_TABLE_I_RING = 500
_TABLE_II_RING = 5000


class Run(NamedTuple):
    """The plan of one simulation."""

    model: Model
    options: dict[str, Any]
    """The keywords for `simulate`."""
    papers_length: float
    """The least length of ring that the paper uses for this. A shorter one decides no claim."""


class _TailSettings(NamedTuple):
    """The size of a run for the tail of h(r) in the continuum."""

    length: int
    packs: int
    ladders_per_pack: int
    burn_in: float
    time: float
    r_max: int


# The measured time at full quality, by density. It is long enough for errors below the paper's.
_LATTICE_TAIL_TIMES = {0.05: 7e5, 0.1: 1.1e6, 0.125: 3e5, 0.15: 8e5, 0.2: 3e5, 0.25: 3e5, 0.3: 3e5}
LATTICE_TAIL_DENSITIES = tuple(_LATTICE_TAIL_TIMES)

# The settings at full quality, by density.
# Long continuum rings spend most of their time in burn-in, which is cheapest for few packs.
_CONTINUUM_TAILS = {
    0.01: _TailSettings(length=20_000, packs=16, ladders_per_pack=32, burn_in=1.2e6, time=1.6e6, r_max=2000),
    0.02: _TailSettings(length=20_000, packs=4, ladders_per_pack=64, burn_in=3.5e6, time=7e6, r_max=2000),
    0.03: _TailSettings(length=5000, packs=16, ladders_per_pack=32, burn_in=8e5, time=1e6, r_max=500),
    0.04: _TailSettings(length=5000, packs=16, ladders_per_pack=32, burn_in=2e6, time=1e6, r_max=500),
    0.05: _TailSettings(length=5000, packs=16, ladders_per_pack=32, burn_in=1.2e6, time=1.2e6, r_max=2500),
    0.1: _TailSettings(length=5000, packs=4, ladders_per_pack=64, burn_in=3e6, time=6e6, r_max=500),
    0.15: _TailSettings(length=5000, packs=4, ladders_per_pack=32, burn_in=6e6, time=1.2e7, r_max=500),
}
CONTINUUM_TAIL_DENSITIES = tuple(_CONTINUUM_TAILS)


def all_runs(full: bool) -> dict[str, Run]:
    """Return the plans of all simulations by name, for full quality or for quick."""
    runs = _lattice_runs(full) | _vacancy_runs(full) | _continuum_runs(full)
    for density in LATTICE_TAIL_DENSITIES:
        runs[f"lattice-tail-{density}"] = _lattice_tail(density, full)
    for density in CONTINUUM_TAIL_DENSITIES:
        runs[f"continuum-tail-{density}"] = _continuum_tail(density, full)
    return runs


def _usual_run(
    model: Model, full: bool, *, quick_time: float, papers_length: float = SHORT_RING, **options: Any
) -> Run:
    """Return a run that is five times as long at full quality, and has no pair functions unless `options` ask."""
    usual_options = {
        "ladders": 512 if isinstance(model, Continuum) else 8192,
        "time": 5 * quick_time if full else quick_time,
        "r_max": 0,
    }
    return Run(model, usual_options | options, papers_length)


def _lattice_runs(full: bool) -> dict[str, Run]:
    by_density = Lattice(length=200, density=[percent / 100 for percent in range(2, 48, 3)])
    two_densities = Lattice(length=200, density=[0.125, 0.4])
    by_rates = Lattice(
        length=200 if full else 100,
        density=0.17,
        alpha=1,
        beta=[0.1, 1, 10],
        gamma=[0.03, 0.1, 0.3, 1, 10] if full else [0.1, 1, 10],
    )

    # Near close packing, the sweep is over the number of holes, L - N. With one hole, an even ring cannot move.
    hole_counts = list(range(1, 9))
    holes = xr.DataArray(hole_counts, coords={"holes": hole_counts})
    even_ring = Lattice(length=50, particles=50 - holes[1:])
    odd_ring = Lattice(length=51, particles=51 - holes)

    return {
        "lattice-density": _usual_run(by_density, full, seed=1, quick_time=1e4),
        "holes-50": _usual_run(even_ring, full, seed=2, quick_time=1e4, papers_length=50),
        "holes-51": _usual_run(odd_ring, full, seed=3, quick_time=1e4, papers_length=51),
        "lattice-pairs": _usual_run(two_densities, full, seed=4, quick_time=2e4, r_max=40, modes=0),
        "lattice-rates": _usual_run(by_rates, full, seed=5, quick_time=3e3),
    }


def _vacancy_runs(full: bool) -> dict[str, Run]:
    measurements: dict[str, Any] = {
        "observables": ["mobility", "vacancy_pairs", "hole_pairs"],
        "r_max": 10,
        "modes": 0,
    }
    densities = [0.01, 0.05, 0.1, 0.2, 0.3, 0.4, 0.45, 0.47, 0.48, 0.49]
    by_density = Lattice(length=200 if full else 100, density=densities)

    densest = Lattice(length=1000 if full else 100, density=0.49)
    densest_options = dict(measurements)
    if full:
        densest_options |= {"ladders": 2048, "pack": 512, "burn_in": 2e6, "time": 2e6}

    return {
        "vacancies": _usual_run(by_density, full, seed=6, quick_time=2e4, **measurements),
        "vacancies-long": _usual_run(densest, full, seed=14, quick_time=2e4, **densest_options),
    }


def _continuum_runs(full: bool) -> dict[str, Run]:
    low_densities = [0.02, 0.05, 0.1, 0.17]
    densities = [*low_densities, 0.25, 0.35, 0.5, 0.6, 0.7]
    if full:
        densities.append(0.8)  # It needs over ten times the burn-in of all the others together.

    by_density = Continuum(length=200 if full else 60, density=densities)
    long_ring = Continuum(length=1000 if full else 200, density=low_densities)
    dilute = Continuum(length=200, density=0.1)
    dense = Continuum(length=200, density=0.25)
    by_rates = Continuum(length=100 if full else 50, density=0.17, beta=[0.3, 1, 3], gamma=[0.03, 0.1, 0.3])
    both_driven = Continuum(length=200, density=0.05, drive="both")
    by_gamma = Continuum(length=1000, density=0.05, gamma=list(GAMMAS))

    return {
        "continuum-density": _usual_run(by_density, full, seed=7, quick_time=1e4),
        "continuum-long": _usual_run(long_ring, full, seed=8, quick_time=2e4, papers_length=LONG_RING),
        "continuum-pairs": _usual_run(dilute, full, seed=9, quick_time=5e4, r_max=6, bin_width=0.05, modes=0),
        "continuum-dense": _usual_run(dense, full, seed=10, quick_time=5e4, r_max=40, modes=0),
        "continuum-rates": _usual_run(by_rates, full, seed=11, quick_time=1e4),
        "both-driven": _usual_run(both_driven, full, seed=12, quick_time=3e5, r_max=50, bin_width=1, modes=0),
        "gamma": _usual_run(
            by_gamma, full, seed=13, quick_time=1e5, papers_length=LONG_RING, r_max=200, bin_width=1, modes=0
        ),
    }


def _lattice_tail(density: float, full: bool) -> Run:
    """Return the run for one row of Table I."""
    options = {
        "ladders": 16_384 if full else 8192,
        "pack": 512,
        "burn_in": 1e5 if full else 2.5e4,
        "time": _LATTICE_TAIL_TIMES[density] if full else 6e4,
        "r_max": 150,
        "modes": 32,
        "seed": round(1000 * density),
    }
    model = Lattice(length=1000 if full else 500, density=density)
    return Run(model, options, _TABLE_I_RING)


def _continuum_tail(density: float, full: bool) -> Run:
    """Return the run for one row of Table II."""
    settings = _CONTINUUM_TAILS[density]
    if not full:
        # Relaxation goes as L^1.5, so a ring that is 8 times shorter needs about a twentieth of the burn-in.
        quick_time = settings.burn_in / 20
        # Larger packs are faster, but then too few to check the stationarity of the shorter runs.
        is_dense = density >= 0.1
        settings = _TailSettings(
            length=settings.length // 8,
            packs=8 if is_dense else 16,
            ladders_per_pack=64 if is_dense else 32,
            burn_in=quick_time,
            time=quick_time,
            r_max=300,
        )
    options = {
        "ladders": settings.packs * settings.ladders_per_pack,
        "pack": settings.ladders_per_pack,
        "burn_in": settings.burn_in,
        "time": settings.time,
        "r_max": settings.r_max,
        "bin_width": 1,
        "modes": 32,
        "seed": 1000 + round(1000 * density),
    }
    papers_length = LONGEST_RING if density <= 0.02 else _TABLE_II_RING
    return Run(Continuum(length=settings.length, density=density), options, papers_length)

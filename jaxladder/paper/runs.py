"""Every simulation of the reproduction, at both qualities, and the folder that keeps them."""

import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import xarray as xr

from jaxladder.analysis.tails.fit import fit_tail
from jaxladder.models import Continuum, Lattice, Model
from jaxladder.results import storage
from jaxladder.run.resumption import resume
from jaxladder.run.simulation import simulate
from jaxladder.run.trajectories import trajectory
from jaxladder.support.checks import LadderWarning
from jaxladder.support.progress import tell

GAMMAS = (0.02, 0.1, 0.5)
SEEDS_PER_REPRODUCTION = 10_000

# The paper's lengths. Where it names none, it is taken to have used its shortest.
SHORT_RING, LONG_RING, LONGEST_RING = 200, 1000, 20_000
_TABLE_I_RING, _TABLE_II_RING = 500, 5000

# Long enough for errors below the paper's.
_LATTICE_TAIL_TIMES = {0.05: 7e5, 0.1: 1.1e6, 0.125: 3e5, 0.15: 8e5, 0.2: 3e5, 0.25: 3e5, 0.3: 3e5}
LATTICE_TAIL_DENSITIES = tuple(_LATTICE_TAIL_TIMES)

# Long continuum rings spend most of their time in burn-in, which is cheapest for few packs.
_CONTINUUM_TAILS = {
    # density: length, packs, pack, burn-in, time, r_max
    0.01: (20_000, 16, 32, 1.2e6, 1.6e6, 2000),
    0.02: (20_000, 4, 64, 3.5e6, 7e6, 2000),
    0.03: (5000, 16, 32, 8e5, 1e6, 500),
    0.04: (5000, 16, 32, 2e6, 1e6, 500),
    0.05: (5000, 16, 32, 1.2e6, 1.2e6, 2500),
    0.1: (5000, 4, 64, 3e6, 6e6, 500),
    0.15: (5000, 4, 32, 6e6, 1.2e7, 500),
}
CONTINUUM_TAIL_DENSITIES = tuple(_CONTINUUM_TAILS)


class Run(NamedTuple):
    model: Model
    options: dict[str, Any]
    papers_length: float = SHORT_RING
    """The least that the paper uses for this."""


class Runs:
    """Simulations by name. Each is run or resumed when it is first asked for."""

    def __init__(self, folder: Path, full: bool, seed: int, progress: bool) -> None:
        self._seed, self._folder, self._progress = seed, folder, progress
        self._catalogue = {**_short_rings(full), **dict(_tails(full))}
        self._done: dict[str, xr.Dataset] = {}

    def __getitem__(self, name: str) -> xr.Dataset:
        if name not in self._done:
            model, options, papers_length = self._catalogue[name]
            if self._progress:
                tell(f"{name}:")
            options = options | {"seed": self._seed * SEEDS_PER_REPRODUCTION + options["seed"]}
            # A stored run keeps its settings, which another version may have chosen.
            if (path := self._folder / f"{name}.nc").exists():
                run = resume(path, progress=self._progress)
            else:
                run = simulate(model, out=path, progress=self._progress, **options)
            self._done[name] = sized(run, papers_length)
        return self._done[name]

    def path(self, name: str, model: Model, time: float) -> xr.Dataset:
        return self.solved(name, trajectory, model, time=time, seed=self._seed)

    def solved(
        self, name: str, method: Callable[..., xr.Dataset], model: Model, **options: Any
    ) -> xr.Dataset:
        """For theory and trajectories, which take seconds."""
        path = self._folder / f"{name}.nc"
        if path.exists() and (stored := storage.load_quietly(path)).attrs.get("finished", True):
            return stored
        return method(model, out=path, progress=False, **options)


def sized(run: xr.Dataset, papers_length: float) -> xr.Dataset:
    return run.assign_attrs(papers_size=bool(run["length"].min() >= papers_length))


def fitted(run: xr.Dataset, **options: Any) -> xr.Dataset:
    """Without warnings, since the claims show what they would say."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", LadderWarning)
        return fit_tail(run, **options)


def _short_rings(full: bool) -> dict[str, Run]:
    def run(
        seed: int, model: Model, quick_time: float, papers_length: float = SHORT_RING, **options: Any
    ) -> Run:
        ladders = 512 if isinstance(model, Continuum) else 8192
        time = quick_time * (5 if full else 1)
        return Run(
            model, {"ladders": ladders, "time": time, "seed": seed, "r_max": 0, **options}, papers_length
        )

    densities = [percent / 100 for percent in range(2, 48, 3)]
    # Density 0.8 needs over ten times the burn-in of all the others together.
    rod_densities = [0.02, 0.05, 0.1, 0.17, 0.25, 0.35, 0.5, 0.6, 0.7] + [0.8] * full
    rates = {"alpha": 1, "beta": [0.1, 1, 10], "gamma": [0.03, 0.1, 0.3, 1, 10] if full else [0.1, 1, 10]}
    rod_rates = {"beta": [0.3, 1, 3], "gamma": [0.03, 0.1, 0.3]}
    holes = xr.DataArray(list(range(1, 9)), dims="holes")
    holes = holes.assign_coords(holes=holes.values)
    vacancies = {"observables": ["mobility", "vacancy_pairs", "hole_pairs"], "r_max": 10, "modes": 0}
    long = {**vacancies, "ladders": 2048, "pack": 512, "burn_in": 2e6} if full else vacancies
    vacancy_densities = [0.01, 0.05, 0.1, 0.2, 0.3, 0.4, 0.45, 0.47, 0.48, 0.49]
    return {
        "lattice-density": run(1, Lattice(length=200, density=densities), 1e4),
        "holes-50": run(2, Lattice(length=50, particles=50 - holes[1:]), 1e4, 50),
        "holes-51": run(3, Lattice(length=51, particles=51 - holes), 1e4, 51),
        "lattice-pairs": run(4, Lattice(length=200, density=[0.125, 0.4]), 2e4, r_max=40, modes=0),
        "lattice-rates": run(5, Lattice(length=200 if full else 100, density=0.17, **rates), 3e3),
        "vacancies": run(
            6, Lattice(length=200 if full else 100, density=vacancy_densities), 2e4, SHORT_RING, **vacancies
        ),
        "vacancies-long": run(
            14, Lattice(length=1000 if full else 100, density=0.49), 4e5 if full else 2e4, SHORT_RING, **long
        ),
        "continuum-density": run(7, Continuum(length=200 if full else 60, density=rod_densities), 1e4),
        "continuum-long": run(
            8, Continuum(length=1000 if full else 200, density=rod_densities[:4]), 2e4, LONG_RING
        ),
        "continuum-pairs": run(9, Continuum(length=200, density=0.1), 5e4, r_max=6, bin_width=0.05, modes=0),
        "continuum-dense": run(10, Continuum(length=200, density=0.25), 5e4, r_max=40, modes=0),
        "continuum-rates": run(11, Continuum(length=100 if full else 50, density=0.17, **rod_rates), 1e4),
        "both-driven": run(
            12, Continuum(length=200, density=0.05, drive="both"), 3e5, r_max=50, bin_width=1, modes=0
        ),
        "gamma": run(
            13,
            Continuum(length=1000, density=0.05, gamma=list(GAMMAS)),
            1e5,
            LONG_RING,
            r_max=200,
            bin_width=1,
            modes=0,
        ),
    }


def _tails(full: bool) -> Iterator[tuple[str, Run]]:
    for density, full_time in _LATTICE_TAIL_TIMES.items():
        length, ladders, burn_in, time = (1000, 16_384, 1e5, full_time) if full else (500, 8192, 2.5e4, 6e4)
        options = {
            "ladders": ladders,
            "pack": 512,
            "burn_in": burn_in,
            "time": time,
            "r_max": 150,
            "modes": 32,
        }
        options["seed"] = round(1000 * density)
        yield f"lattice-tail-{density}", Run(Lattice(length=length, density=density), options, _TABLE_I_RING)
    for density, (length, packs, pack, burn_in, time, r_max) in _CONTINUUM_TAILS.items():
        if not full:
            # Relaxation goes as L^1.5.
            length, burn_in, time, r_max = length // 8, burn_in / 20, burn_in / 20, 300
            # Larger packs are faster, but then too few to check the stationarity of the shorter runs.
            packs, pack = (8, 64) if density >= 0.1 else (16, 32)
        options = {"ladders": packs * pack, "pack": pack, "burn_in": burn_in, "time": time, "r_max": r_max}
        options |= {"bin_width": 1, "modes": 32, "seed": 1000 + round(1000 * density)}
        papers_length = LONGEST_RING if density <= 0.02 else _TABLE_II_RING
        yield (
            f"continuum-tail-{density}",
            Run(Continuum(length=length, density=density), options, papers_length),
        )

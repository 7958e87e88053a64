"""How many particles a gas can hold, from the empty lattice to close packing, and what can happen at those two ends."""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from jaxladder.models.automaton import TooIntricate, automaton
from jaxladder.models.counting import log_count, uniform_cells
from jaxladder.models.point import MAX_PARTICLES, MIN_DENSITY, NEEDS_A_LENGTH, Numbers
from jaxladder.models.species import Filling, checked_fillings
from jaxladder.models.table import Table
from jaxladder.support import checks
from jaxladder.support.checks import refusal

_ROUNDING = 1e-6
"""A density may pass close packing by this fraction, as a float32 third does."""

# A sample has as many configurations as make up this many sites, but within these two limits.
_SAMPLED_SITES = 2**16
_SMALLEST_SAMPLE = 16
_LARGEST_SAMPLE = 1024


@lru_cache(maxsize=16)
def close_packing(table: Table) -> float:
    """Return the greatest density on the infinite ring, or 1 if the exclusions are too intricate to tell."""
    lanes = len(table.lanes)
    try:
        walks = automaton(len(table.planes), table.forbidden, False)
    except TooIntricate:
        return 1.0
    return max(0.0, walks.most_per_column) / lanes


def is_empty_or_close_packed(table: Table, density: float | None) -> bool:
    """Return whether a density is the least or the greatest that the infinite ring can have."""
    if density is None:
        return False
    return density == 0 or math.isclose(density, close_packing(table.infinite), rel_tol=1e-14)


@lru_cache(maxsize=16)
def most_particles(table: Table) -> int:
    """Return the greatest N on a finite lattice, or its number of sites if the exclusions are too intricate."""
    assert table.length
    try:
        walks = table.automaton
    except TooIntricate:
        return len(table.lanes) * table.length
    return int(max(0, walks.most_particles(table.length)))


def checked_gas_filling(given: Mapping[str, Any], table: Table) -> tuple[int | None, float]:
    """Return N and the true density, from whichever of the two is given. The infinite ring has no N."""
    if table.length is None:
        if "particles" in given:
            raise refusal("particles", given["particles"], NEEDS_A_LENGTH)
        return None, _checked_density(given["density"], close_packing(table))

    sites = len(table.lanes) * table.length
    most = most_particles(table)
    if "particles" in given:
        particles = checks.whole("particles", given["particles"], 0, MAX_PARTICLES)
        if particles > most:
            raise refusal(
                "particles", particles, f"on length={table.length} they do not fit; use at most {most}"
            )
        return particles, particles / sites

    density = checks.real("density", given["density"], zero_allowed=True)
    # The cap keeps a huge density from overflowing before it is refused.
    particles = math.floor(sites * min(density, 2) + 0.5)
    if particles > most:
        # Close packing need not fit this length, as with dimers on an odd ring. It then stands for the most that do.
        _checked_density(density, max(close_packing(table), most / sites))
        particles = most
    return particles, particles / sites


def checked_species_filling(argument: str, values: Mapping[str, Any], table: Table) -> tuple[Filling, ...]:
    """Return each conserved family's filling, from its value in the argument "particles" or "density"."""
    if table.length is None:
        return checked_fillings(argument, values, sites=None, most=close_packing(table))
    return checked_fillings(argument, values, len(table.lanes) * table.length, most_particles(table))


def totals(fillings: Sequence[Filling], table: Table) -> tuple[int | None, float]:
    """Return N and the true density of all families together. The infinite ring has no N."""
    if table.length is None:
        density = sum(filling.density for filling in fillings)
        is_close_packed = math.isclose(density, close_packing(table), rel_tol=_ROUNDING)
        return None, close_packing(table) if is_close_packed else density
    particles = sum(filling.particles or 0 for filling in fillings)
    return particles, particles / (len(table.lanes) * table.length)


def _checked_density(value: Any, greatest: float) -> float:
    """Return a density from 0 to `greatest`. One that passes it only by rounding becomes `greatest`."""
    density = checks.real("density", value, zero_allowed=True)
    if 0 < density < MIN_DENSITY:
        raise refusal("density", density, f"use 0, or at least {MIN_DENSITY:g}")
    if density > greatest * (1 + _ROUNDING):
        raise refusal("density", density, f"use a density from 0 to close packing, which is {greatest:.7g}")
    return min(density, greatest)


@lru_cache(maxsize=256)
def is_frozen(table: Table, numbers: Numbers) -> bool:
    """Return whether the lattice is empty or as full as can be, and none of the table's moves can happen on it.

    A full lattice can have many configurations, and is judged by a fixed sample of them.
    """
    if sum(numbers) not in (0, most_particles(table)):
        return False
    if _all_sites_are_equal(table, numbers):
        return True  # A move that keeps N needs both a particle and an empty site.
    try:
        sample = _sample(table, numbers)
    except ValueError:  # The exclusions are too intricate, or the species cannot be packed like this.
        return False
    return not table.can_move(sample, table.transitions).any()


@lru_cache(maxsize=256)
def packs_in_one_way(table: Table, numbers: Numbers) -> bool:
    """Return whether all configurations of a frozen lattice are rotations of a single one.

    That is so if there are no more configurations than any one of them has distinct rotations.
    """
    assert table.length
    if _all_sites_are_equal(table, numbers):
        return True
    configuration = _sample(table, numbers)[0]
    rotations = 1 if table.open else _period(configuration)
    return log_count(table, numbers) < math.log(rotations + 0.5)  # The half allows for rounding in the count.


def _all_sites_are_equal(table: Table, numbers: Numbers) -> bool:
    """Return whether these particles leave every site empty, or fill every site with the only species."""
    assert table.length
    is_full = not table.species and sum(numbers) == len(table.lanes) * table.length
    return is_full or not any(numbers)


def _period(occupancy: np.ndarray) -> int:
    """Return the least shift round the ring that leaves a configuration, by (plane, site), as it is."""
    length = occupancy.shape[-1]
    for shift in range(1, length):
        if length % shift == 0 and np.array_equal(occupancy, np.roll(occupancy, shift, axis=-1)):
            return shift
    return length


def _sample(table: Table, numbers: Numbers) -> np.ndarray:
    """Return some uniformly drawn configurations, by (sample, plane, site). They are the same in every call."""
    assert table.length
    count = int(np.clip(_SAMPLED_SITES // table.length, _SMALLEST_SAMPLE, _LARGEST_SAMPLE))
    return uniform_cells(table, numbers, count, np.random.default_rng(0))

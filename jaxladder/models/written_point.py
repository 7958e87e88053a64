"""A point of a `LatticeGas`. Nothing is known of it but its table and the values of its rates."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from jaxladder.models import packing, uniform_balance
from jaxladder.models.gas_point import GasPoint
from jaxladder.models.point import Numbers
from jaxladder.models.species import Filling
from jaxladder.models.table import Table
from jaxladder.models.transitions import Transition
from jaxladder.support.variable_table import UNNAMED_LANE

SIZES = ("length", "particles", "density")
RING_DIMENSIONS = ("q", "r")
"""The dimensions of S and g, which only a ring has."""


@dataclass(frozen=True)
class WrittenPoint(GasPoint):
    """A point whose table a user has written."""

    written_table: Table
    rate_values: tuple[tuple[str, float], ...]
    """The named rates, as pairs of a name and a value."""
    sample_numbers: tuple[tuple[str, int], ...] = ()
    """For each move with several lists of factors by site, a label and the number of this point's list."""
    fillings: tuple[Filling, ...] = ()
    """One for each conserved family, if the model gives its particles or its density by species."""

    kind = "gas"
    main_variable = "j"
    ergodicity_is_known = False
    leaves_out_jams = False

    @property
    def table(self) -> Table:
        return self.written_table

    @property
    def numbers(self) -> Numbers:
        if not self.fillings:
            return super().numbers
        return tuple(filling.particles for filling in self.fillings if filling.particles is not None)

    @property
    def conserved_densities(self) -> tuple[float, ...]:
        return tuple(filling.density for filling in self.fillings) or super().conserved_densities

    @property
    def named_rates(self) -> dict[str, float]:
        return dict(self.rate_values)

    @cached_property
    def move_rates(self) -> tuple[float, ...]:
        return super().move_rates  # It is kept, since expressions take time to work out.

    @property
    def rule_rates(self) -> Any:
        """The `move_rates`, followed by the factors of each move for which those are swept."""
        factors = [move.factors for move in self.table.swept_moves if move.factors is not None]
        return np.concatenate([self.move_rates, *factors]) if factors else self.move_rates

    def with_unit_rates(self) -> Self:
        # Setting the names to 1 would not do, since "1 - p" is then 0.
        rates = tuple(1.0 if isinstance(key, str) else key for key in self.rate_keys)
        return replace(self, written_table=replace(self.table, rates=rates), rate_values=())

    @property
    def parameters(self) -> dict[str, Any]:
        rates = {label_of(name, self.table.open): rate for name, rate in self.rate_values}
        sizes = {"length": self.length, "particles": self.particles, "density": self.density}
        fillings = {filling.label: filling.value for filling in self.fillings}
        return sizes | fillings | rates | dict(self.sample_numbers)

    def with_values(self, values: Mapping[str, Any]) -> Self:
        rates = []
        for name, rate in self.rate_values:
            by_label = values.get(label_of(name, self.table.open), rate)
            rates.append((name, values.get(name, by_label)))
        sizes = {name: values[name] for name in SIZES if name in values}
        fillings = [
            filling._replace(value=values.get(filling.label, filling.value)) for filling in self.fillings
        ]
        return replace(self, rate_values=tuple(rates), fillings=tuple(fillings), **sizes)

    @property
    def structure(self) -> Table:
        return self.table.outline

    @property
    def compiled_structure(self) -> Table:
        return self.table.envelope

    def by_lane(self, particles: Any, currents: Any) -> dict[str, Any]:
        length = self.length or 1
        lanes = len(self.lanes)
        in_lanes = self.table.planes.by_lane(particles, axis=-1)
        variables = {"j": currents[..., :lanes].sum(axis=-1)}
        if self.density is None:
            variables["mean_density"] = in_lanes.mean(axis=-1) / length
        if self.lanes != (UNNAMED_LANE,):
            for lane, name in enumerate(self.lanes):
                variables[f"j_{name}"] = currents[..., lane]
            for lane, name in enumerate(self.lanes):
                variables[f"density_{name}"] = in_lanes[..., lane] / length
        return variables | self._by_species(particles, currents[..., lanes:])

    def _by_species(self, particles: Any, currents: Any) -> dict[str, Any]:
        """Return each species' current and density, from the particles by plane and the currents by species."""
        variables = {f"j_{letter}": currents[..., place] for place, letter in enumerate(self.species)}
        fixed_densities = dict(zip(self.table.families, self.conserved_densities, strict=True))
        for letter, by_lane in zip(
            self.species, self.table.planes.by_species(particles, axis=-1), strict=False
        ):
            density = by_lane.mean(axis=-1) / (self.length or 1)
            if letter in fixed_densities:
                # The control variates of its lanes would give noise to a sum that has none. A NaN stays one.
                density = 0 * density + fixed_densities[letter]
            variables[f"density_{letter}"] = density
        return variables

    @property
    def slowest_rate(self) -> float:
        # A table does not say how many places are ready for a move, so all its sites count.
        rates = self.move_rates
        on_whole_lattice = []
        for move in self.table.acting(rates):
            sites = self.size[0] if move.factors is None else float(move.factors.sum())
            on_whole_lattice.append(rates[move.rate] * sites)
        return min(on_whole_lattice)

    @property
    def hop_rate(self) -> float:
        hops = (
            move for move in self.table.transitions if move.displacement or any(self._species_shifts(move))
        )
        return self._fastest_of(hops) or self.fastest_rate

    @property
    def lane_change_rate(self) -> float:
        planes = range(len(self.table.planes))
        keeping_n = (move for move in self.table.transitions if not move.gain())
        lane_changes = (move for move in keeping_n if any(map(move.gain, planes)))
        return self._fastest_of(lane_changes) or self.fastest_rate

    def _species_shifts(self, move: Transition) -> list[float]:
        return self.table.shifts(move)[len(self.lanes) :]

    def _fastest_of(self, moves: Iterable[Transition]) -> float:
        """Return the greatest rate of these moves, at the site where that rate is fastest. Without any it is 0."""
        rates = self.move_rates
        _, greatest_factors = self.factor_ranges
        return max((rates[move.rate] * greatest_factors[move.rate] for move in moves), default=0.0)

    @property
    def relaxation_time(self) -> float:
        # No law is known, so this is half the time for a particle to cross the lattice. The burn-in grows from there.
        return self.size[0] / self.fastest_rate / 2

    @property
    def is_frozen(self) -> bool:
        return self.particles is not None and packing.is_frozen(self.table, self.numbers)

    @property
    def uniform_measure_is_stationary(self) -> bool:
        if self.is_frozen:
            return True
        # Where N changes, the ladders start empty. Where sites differ, the proof takes longer and seldom succeeds.
        if not (self.conserves_particles and self.sites_are_alike):
            return False
        return uniform_balance.is_proven(self.table, self.move_rates)

    @property
    def start_dependence(self) -> str | None:
        if not self.is_frozen:
            return self._conservation_law()
        if packing.packs_in_one_way(self.table, self.numbers):
            return None
        return f"with particles={self.particles}, the lattice is full in several ways, and nothing can move"

    def _conservation_law(self) -> str | None:
        """Describe a number of particles that the start fixes for good, other than an N that the model gives."""
        planes = range(len(self.table.planes))
        gains = [[move.gain(plane) for plane in planes] for move in self.table.acting(self.move_rates)]
        if np.linalg.matrix_rank(np.array(gains)) >= len(planes) - len(self.table.families):
            return None
        by_key = zip(self.rate_keys, self.move_rates, strict=True)
        zero_rates = ", ".join(f"{key}=0" for key, rate in by_key if isinstance(key, str) and not rate)
        where = " in some of the lanes" if len(self.lanes) > 1 else ""
        if self.species:
            where = f" of some species{where}, or a sum or difference of such numbers,"
        return f"with {zero_rates or 'these moves'}, the number of particles{where} never changes"


def label_of(rate: str, is_open: bool) -> str:
    """Return the name that a rate has in results."""
    return f"rate_{rate}" if rate in RING_DIMENSIONS and not is_open else rate

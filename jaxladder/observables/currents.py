"""A lattice's densities and currents, by lane and by species, and the fluxes of its named moves.

A current is not counted as particles pass. It is the mean of the rate times the displacement of all the moves that are
allowed, which has the same mean and less noise. A flux is found in the same way, from the rates alone.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxladder.engine.draws import grouped
from jaxladder.engine.lattice import LatticeRule
from jaxladder.engine.rule import Parameters
from jaxladder.engine.stagger import WORD_BITS
from jaxladder.models import GasPoint, Point
from jaxladder.models.moves import Reader
from jaxladder.models.transitions import Transition
from jaxladder.observables.base import Estimates, Observable
from jaxladder.observables.sums import order_free
from jaxladder.observables.tools import balance, bits
from jaxladder.observables.tools.columns import sum_of_rows, widened
from jaxladder.results.lanes import with_all_lanes


class _Flow(NamedTuple):
    """Moves of one rate that do the same to one quantity, but for a sign. The vector has their net allowed number."""

    place: int | None
    """The index of the current or the plane that they change. None if they share a name, and make up its flux."""
    moves: list[Transition]
    signs: list[int]
    amount: float
    """How far each shifts that current's particles, or by how many it changes that plane's. For a flux it is 1."""

    @property
    def factors(self) -> np.ndarray | None:
        return self.moves[0].factors

    @property
    def on_empty_lattice(self) -> int:
        """The net number of these moves that are allowed at one site of an empty lattice."""
        allowed = [bool(move.allowed(lambda column, lane: np.False_)) for move in self.moves]
        return sum(sign for sign, is_allowed in zip(self.signs, allowed, strict=True) if is_allowed)

    def worth(self, point: Point) -> float:
        """Return what one in the vector stands for, per unit time."""
        factors = self.factors
        place = self.moves[0].swept
        if place is not None:
            assert isinstance(point, GasPoint)
            factors = point.table.swept_moves[place].factors
        greatest_factor = 1 if factors is None else factors.max()
        return point.move_rates[self.moves[0].rate] * (self.amount * greatest_factor)


@dataclass(frozen=True)
class Currents(Observable):
    """The particles and the currents. With one species, a plane is a lane. The vector has four parts:

    1. the particles in each plane, less the last plane if N is fixed;
    2. the flows along the lattice, which make up the currents of the lanes and then of the species;
    3. the flows into those planes, which make up their balances (tools/balance.py);
    4. the flows of the named moves, which make up the fluxes.
    """

    rule: LatticeRule

    monitored = True
    tells_species_apart = True
    time_share = 0.15

    @property
    def _free_planes(self) -> int:
        """The number of planes whose particles must be counted to know those of all."""
        return self.rule.planes - 1 if self.rule.table.conserves_particles else self.rule.planes

    @property
    def _current_count(self) -> int:
        return self.rule.lanes + len(self.rule.table.species)

    @cached_property
    def _flows_along(self) -> list[_Flow]:
        return self._flows(lambda move, current: self.rule.table.shifts(move)[current], self._current_count)

    @cached_property
    def _flows_into(self) -> list[_Flow]:
        return self._flows(Transition.gain, self._free_planes)

    @cached_property
    def _named_flows(self) -> list[_Flow]:
        named = [move for move in self.rule.table.transitions if move.name]
        groups = grouped(named, lambda move: (move.name, move.rate_law))
        return [_Flow(None, moves, [1] * len(moves), 1) for moves in groups]

    def _flows(self, effect: Callable[[Transition, int], float], places: int) -> list[_Flow]:
        """Return the flows of the moves that have this effect on one of the first currents or planes."""

        def flows_at(place: int) -> list[_Flow]:
            acting = [move for move in self.rule.table.transitions if effect(move, place)]
            flows = []
            for moves in grouped(acting, lambda move: (move.rate_law, abs(effect(move, place)))):
                signs = [int(np.sign(effect(move, place))) for move in moves]
                flows.append(_Flow(place, moves, signs, abs(effect(moves[0], place))))
            return flows

        return [flow for place in range(places) for flow in flows_at(place)]

    @property
    def _counted_planes(self) -> int:
        # A vector cannot be empty. So a single plane is counted after all if nothing flows along it.
        return self._free_planes if self._free_planes or self._flows_along else 1

    @property
    def _first_flow_into(self) -> int:
        return self._counted_planes + len(self._flows_along)

    @property
    def _first_named_flow(self) -> int:
        return self._first_flow_into + len(self._flows_into)

    @property
    def size(self) -> int:
        return self._first_named_flow + len(self._named_flows)

    def snapshot(self, state: Array, parameters: Parameters) -> Array:
        return self.measure(state, parameters.rows, parameters.limits)

    def measure(self, state: Array, rows: Array, limits: Array | None = None) -> Array:
        """Return the vector. Where factors by site are swept, it needs the pack's `limits`, which hold them."""
        if self.rule.table.sites_are_alike:
            return self._round_the_ring(state)
        return self._site_by_site(state, limits)

    @property
    def _all_flows(self) -> list[_Flow]:
        return [*self._flows_along, *self._flows_into, *self._named_flows]

    def _counts(self, read: Reader) -> list[Array]:
        """Return each entry of the vector, for each word of the cells that `read` gives."""
        counts = [_count(read(0, plane)) for plane in range(self._counted_planes)]
        for flow in self._all_flows:
            terms = [
                _count(move.allowed(read)) * sign for move, sign in zip(flow.moves, flow.signs, strict=True)
            ]
            counts.append(sum(terms[1:], terms[0]))
        return counts

    def _less_spare_bits(self, entry: int, count: Array, sites: int) -> Array:
        """Correct an entry's count over so many sites. The bits that hold no ladder have counted as empty lattices."""
        if entry < self._counted_planes:
            return count
        spare_bits = WORD_BITS * self.rule.shape[-1] - self.rule.pack
        surplus = self._all_flows[entry - self._counted_planes].on_empty_lattice * spare_bits * sites
        return count - surplus if surplus else count

    def _round_the_ring(self, state: Array) -> Array:
        rule = self.rule
        before = -rule.reads[0]
        after = rule.reads[-1]

        def terms(read: Reader) -> list[Array]:
            return self._counts(lambda column, plane: read(before + column, plane))

        planes = rule.split(bits.continued(widened(state), before, after))
        by_word = jnp.stack(sum_of_rows(terms, rule.length, *planes, ahead=before + after))
        totals = by_word.sum(axis=1, dtype=jnp.int64).astype(jnp.float64)
        if not any(flow.on_empty_lattice for flow in self._all_flows):
            return totals
        return jnp.stack(
            [self._less_spare_bits(entry, total, rule.length) for entry, total in enumerate(totals)]
        )

    def _site_by_site(self, state: Array, limits: Array | None) -> Array:
        """Return the vector where sites differ. Each site then counts by its factor, over the greatest."""
        rule = self.rule
        all_factors: list[np.ndarray | None] = [None] * self._counted_planes
        all_factors += [flow.factors for flow in self._all_flows]
        all_counts = self._counts(bits.reader(rule, rule.stagger.undone(state)))

        totals = []
        for entry, (counts, factors) in enumerate(zip(all_counts, all_factors, strict=True)):
            # A move at one end needs no more than that site.
            first, last = (0, rule.sites - 1) if factors is None else np.flatnonzero(factors)[[0, -1]]
            by_site = counts[first : last + 1].sum(axis=-1, dtype=jnp.int32).astype(jnp.float64)
            by_site = self._less_spare_bits(entry, by_site, sites=1)
            if factors is not None:
                weights = self._relative_factors(self._all_flows[entry - self._counted_planes], limits)
                by_site = order_free(by_site * weights[first : last + 1])
            totals.append(by_site.sum())
        return jnp.stack(totals)

    def _relative_factors(self, flow: _Flow, limits: Array | None) -> np.ndarray | Array:
        """Return a flow's factor at each site, over the greatest."""
        move = flow.moves[0]
        if move.swept is None:
            assert move.factors is not None
            return move.factors / move.factors.max()
        assert limits is not None
        return self.rule.draws.relative_factors(move, limits)

    def estimates(self, means: np.ndarray, overall: np.ndarray, point: Point) -> Estimates:
        rule = self.rule
        currents = np.zeros((*means.shape[:-1], self._current_count))
        for entry, flow in enumerate(self._flows_along, self._counted_planes):
            currents[..., flow.place] += flow.worth(point) * means[..., entry] / rule.table.bonds
        particles = with_all_lanes(means[..., : self._free_planes], point)
        return point.by_lane(particles, currents) | self._fluxes(means, point)

    def _fluxes(self, means: np.ndarray, point: Point) -> Estimates:
        fluxes = {f"flux_{name}": np.zeros(means.shape[:-1]) for name in self.rule.table.move_names}
        for entry, flow in enumerate(self._named_flows, self._first_named_flow):
            fluxes[f"flux_{flow.moves[0].name}"] += flow.worth(point) * means[..., entry]
        return fluxes

    def sharpened(self, sums: np.ndarray, snapshots: np.ndarray, point: Point) -> np.ndarray:
        sums = sums.copy()
        for plane in range(self._free_planes):
            worths = np.array([flow.worth(point) if flow.place == plane else 0 for flow in self._flows_into])
            if worths.any():
                flows_into = sums[..., self._first_flow_into : self._first_named_flow]
                net_gain = (flows_into * (worths / worths.max())).sum(axis=-1)
                sums[..., plane] = balance.sharpened(sums[..., plane], net_gain, snapshots, point)
        return sums

    def watched(self, means: np.ndarray) -> np.ndarray:
        return means[..., : self._first_flow_into]

    def event_sizes(self, point: Point) -> np.ndarray:
        sizes = np.minimum(super().event_sizes(point), point.particles or np.inf)
        acting = self.rule.table.acting(point.move_rates)
        for plane in range(self._free_planes):
            if not any(move.gain(plane) for move in acting):
                sizes[plane] = 0
        for entry, flow in enumerate(self._named_flows, self._first_named_flow):
            if flow.factors is not None:
                sizes[entry] = min(sizes[entry], len(flow.moves) * np.count_nonzero(flow.factors))
        return sizes


def _count(words: Array) -> Array:
    """Return the number of set bits in each word, as signed integers of the same width."""
    return lax.population_count(words).astype(jnp.int64 if words.dtype == jnp.uint64 else jnp.int32)


BY_SPACE = {"lattice": Currents}

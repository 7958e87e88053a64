"""A lattice's lane densities and currents. A current is the rate times the displacement that is allowed."""

from dataclasses import dataclass
from functools import cached_property

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxladder.engine.lattice import LatticeRule
from jaxladder.models import Point, group_indices
from jaxladder.models.moves import Reader
from jaxladder.models.transitions import Transition
from jaxladder.observables.base import Estimates, Observable
from jaxladder.observables.columns import sum_of_rows, widened
from jaxladder.observables.sums import order_free
from jaxladder.results.lanes import with_all_lanes


@dataclass(frozen=True)
class Currents(Observable):
    """The vector: the particles in each lane, less the last if N is fixed. Then each flow's net allowed moves.

    A **flow** is the transitions that shift one lane's particles equally far at one rate, forward or back.
    """

    rule: LatticeRule

    monitored = True
    time_share = 0.15

    @cached_property
    def _flows(self) -> list[tuple[int, list[Transition]]]:
        table = self.rule.table
        pairs = [
            (lane, each) for lane in range(self.rule.lanes) for each in table.transitions if each.shift(lane)
        ]
        groups = group_indices(pairs, lambda p: (p[0], p[1].rate, p[1].packed_factors, abs(p[1].shift(p[0]))))
        return [(pairs[indices[0]][0], [pairs[k][1] for k in indices]) for indices in groups]

    @property
    def size(self) -> int:
        return max(1, self.rule.free_lanes + len(self._flows))

    def measure(self, state: Array, rows: Array) -> Array:
        rule = self.rule
        if not rule.table.sites_are_alike:
            return self._by_site(state)
        before, after = -rule.reads[0], rule.reads[-1]

        def terms(read: Reader) -> list[Array]:
            return self._counts(lambda x, lane: read(before + x, lane))

        planes = rule.split(rule.continued(widened(state), before, after))
        totals = jnp.stack(sum_of_rows(terms, rule.length, *planes, ahead=before + after))
        return totals.sum(axis=1, dtype=jnp.int64).astype(jnp.float64)

    def _counts(self, read: Reader) -> list[Array]:
        def net(lane: int, flow: list[Transition]) -> Array:
            counts = [count(each.allowed(read)) * int(np.sign(each.shift(lane))) for each in flow]
            return sum(counts[1:], counts[0])

        counts = [count(read(0, lane)) for lane in range(self.rule.free_lanes)]
        return [*counts, *(net(*flow) for flow in self._flows)] or [count(read(0, 0))]

    def _by_site(self, state: Array) -> Array:
        factors = [None] * self.rule.free_lanes + [flow[0].factors for _, flow in self._flows] or [None]
        rule, totals = self.rule, []
        for counts, own in zip(self._counts(rule.reader(rule.stagger.undone(state))), factors, strict=True):
            by_site = counts[: rule.sites].sum(axis=-1, dtype=jnp.int32).astype(jnp.float64)
            totals.append((by_site if own is None else order_free(by_site * (own / own.max()))).sum())
        return jnp.stack(totals)

    def estimates(self, means: np.ndarray, overall: np.ndarray, point: Point) -> Estimates:
        rule, rates = self.rule, point.move_rates
        currents = np.zeros((*means.shape[:-1], rule.lanes))
        for place, (lane, (first, *_)) in enumerate(self._flows, rule.free_lanes):
            scale = abs(first.shift(lane)) * (1 if first.factors is None else first.factors.max())
            currents[..., lane] += rates[first.rate] * scale * means[..., place] / rule.table.bonds
        return point.by_lane(with_all_lanes(means[..., : rule.free_lanes], point), currents)

    def event_sizes(self, point: Point) -> np.ndarray:
        sizes = np.minimum(super().event_sizes(point), point.particles or np.inf)
        acting = self.rule.table.acting(point.move_rates)
        for lane in range(self.rule.free_lanes):
            if not any(move.gain(lane) for move in acting):
                sizes[lane] = 0
        return sizes


def count(bits: Array) -> Array:
    return lax.population_count(bits).astype(jnp.int64 if bits.dtype == jnp.uint64 else jnp.int32)


BY_MODEL = {"gas": Currents}

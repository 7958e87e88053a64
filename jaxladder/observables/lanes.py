"""R, the lane densities and the currents. A current is the rate times the displacement that is allowed."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxladder.engine.continuum import ContinuumRule
from jaxladder.engine.lattice import LatticeRule
from jaxladder.models import Point
from jaxladder.observables.base import Estimates, Observable
from jaxladder.observables.columns import columns_from, sum_of_blocks

_WORDS_PER_BLOCK = 128


@dataclass(frozen=True)
class Lanes(Observable):
    """The vector: particles in lane u, and the net allowed displacement in lanes u and d."""

    monitored = True
    time_share = 0.1
    size = 3

    def estimates(self, means: np.ndarray, overall: np.ndarray, point: Point) -> Estimates:
        length, particles = point.size
        in_u, u_shift, d_shift = np.moveaxis(means, -1, 0)
        u_rate, d_rate = point.hop_rates
        return {
            "R": in_u / particles,
            "j_d": d_rate * d_shift / length,
            "j_u": u_rate * u_shift / length,
            "density_u": in_u / length,
            "density_d": (particles - in_u) / length,
        }


@dataclass(frozen=True)
class LatticeLanes(Lanes):
    rule: LatticeRule

    def measure(self, state: Array, rows: Array) -> Array:
        block = min(self.rule.length, -(-_WORDS_PER_BLOCK // (2 * self.rule.shape[-1])))
        return lax.platform_dependent(
            state, cpu=partial(self._in_blocks, block), default=partial(self._in_blocks, self.rule.length)
        )

    def _in_blocks(self, block: int, state: Array) -> Array:
        """On flat words, since short loops stay scalar. Counts at the places of lane d mean nothing."""
        rule, width = self.rule, self.rule.shape[-1]
        words = rule.continued(state, 1, 2, empty=1 + -rule.length % block).ravel()
        size = 2 * width * block

        def counts(first: Array) -> tuple[Array, ...]:
            window = columns_from(words, 2 * width * first, size + 7 * width)
            u, d = ([window[(2 * k + lane) * width :][:size] for k in range(4)] for lane in (0, 1))
            on_ring = jnp.arange(size, dtype=jnp.uint32) < 2 * width * (rule.length - first)

            def net_hops(own: Sequence[Array], other: Sequence[Array], driven: bool) -> Array:
                forward = _count(rule.can_advance(own, other))
                return forward if driven else forward - _count(rule.can_advance(own[::-1], other[::-1]))

            found = _count(u[1]), net_hops(u, d, rule.driven[0]), net_hops(d, u, rule.driven[1])
            return tuple(jnp.where(on_ring, each, 0) for each in found)

        totals = jnp.stack(sum_of_blocks(counts, rule.length, block)).reshape(3, block, 2, width)
        return totals[:, :, 0].sum(axis=(1, 2), dtype=jnp.int64).astype(jnp.float64)


@dataclass(frozen=True)
class ContinuumLanes(Lanes):
    rule: ContinuumRule

    def measure(self, state: Array, rows: Array) -> Array:
        rule = self.rule
        ahead = rule.rotated(state, rows, jnp.uint32(1))
        room = rule.room(state, ahead) >> 1
        in_use = rule.in_use(rows)

        def total(values: Array, particles: Array, lane: int) -> Array:
            return jnp.where(in_use & (particles & 1 == lane), values, 0).sum()

        def net_shift(lane: int) -> Array:
            # The sum of all steps that fit in the room; the longest step has half weight.
            reach = rule.unit if rule.driven[lane] else rule.unit // 2
            usable = jnp.minimum(room, reach).astype(jnp.int64)
            steps = jnp.minimum(usable * (usable + 1), reach**2)
            net = total(steps, state, lane) - (0 if rule.driven[lane] else total(steps, ahead, lane))
            return net.astype(jnp.float64) / (2.0 * rule.unit**2)

        return jnp.stack([total(jnp.int64(1), state, 0).astype(jnp.float64), net_shift(0), net_shift(1)])


def _count(bits: Array) -> Array:
    return lax.population_count(bits).astype(jnp.int32)


BY_MODEL = {"lattice": LatticeLanes, "continuum": ContinuumLanes}

"""The continuum's rule: an attempt moves one particle, between its two neighbours.

The state is by (particle, ladder), with the particles in their order round the ring. An entry is twice a position in
grid steps, plus 1 in lane d (grid.py). So lengths appear doubled here: `unit` in an entry is half a unit of length,
which is the least distance between lanes, and `2 * unit` is the least distance within a lane.

An attempt has two words. The first picks the kind of move, by three limits: the ranges of a lane change, of a hop in
lane u, and of a hop in lane d. Hops take their range from the bottom of the word, and a lane change from the top.
The second word gives the size of a hop.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxladder.engine.encoding import ContinuumEncoding
from jaxladder.engine.grid import Grid
from jaxladder.engine.rule import Parameters, Planes, Rule, word_ranges
from jaxladder.models import LANES, LadderPoint, Point

_LEAST_PACK_FOR_SHORTCUTS = 32
"""In a smaller pack, a mispredicted branch costs what a shortcut saves."""
WITHOUT_LANE = ~np.uint32(1)


@dataclass(frozen=True)
class ContinuumRule(Rule):
    """The dynamics of the continuum ladder.

    Since entries overflow, a state forgets where the ring begins. An `anchored` rule remembers that, by keeping each
    ladder's first particle on the ring's first lap.
    """

    length: float
    capacity: int
    """The number of rows. A point with fewer particles leaves the last ones unused."""
    pack: int
    driven: tuple[bool, bool]
    """Whether lanes u and d are driven."""
    anchored: bool
    staggered: bool = False

    space = "continuum"
    lane_names = LANES
    free_lanes = 1
    reads = (-1, 0, 1)
    writes = (0,)
    words = 2
    fills_all_rows = False
    limits = 3

    @classmethod
    def of(cls, points: Sequence[Point], pack: int, anchored: bool, staggered: bool) -> Self:
        first = points[0]
        assert isinstance(first, LadderPoint)
        length, _ = first.size
        capacity = max(point.rows for point in points)
        return cls(length, capacity, pack, first.driven, anchored, staggered)

    # The state.

    @property
    def shape(self) -> tuple[int, ...]:
        return self.capacity, self.pack

    @property
    def grid(self) -> Grid:
        return Grid(self.length)

    @property
    def unit(self) -> int:
        return self.grid.unit

    @property
    def ring(self) -> int:
        return self.grid.ring

    def contact_steps(self, limits: Any) -> Any:
        """Return the least distance between lanes in grid steps, given a pack's limits."""
        return np.uint32(self.unit // 2)

    @property
    def encoding(self) -> ContinuumEncoding:
        return ContinuumEncoding(self.grid, self.capacity, self.pack, self.anchored, self.staggered)

    def split(self, rows: Array) -> Planes:
        return (rows,)

    def join(self, planes: Planes) -> Array:
        return planes[0]

    def across_seam(self, plane: Array, crossed: Array, offset: int) -> Array:
        lap = jnp.where(crossed, jnp.uint32(2 * self.ring), jnp.uint32(0))
        return plane + lap if offset > 0 else plane - lap

    def laps(self, first_row_before: Array, first_row: Array) -> Array:
        # Between folds a particle moves less than half the range of an entry, so the sign of its way is known.
        way = (first_row - first_row_before).astype(jnp.int32)
        return (first_row_before.astype(jnp.int64) + way.astype(jnp.int64)) // (2 * self.ring)

    def folded(self, first_row_before: Array, state: Array) -> Array:
        laps = self.laps(first_row_before, state[..., :1, :])
        return state - (laps * 2 * self.ring).astype(jnp.uint32)

    # The rates.

    def attempt_rate(self, rows: int, rates: Any, xp: Any = np) -> Any:
        lane_change, hop_in_u, hop_in_d = rates
        return rows * (lane_change + xp.maximum(hop_in_u, hop_in_d))

    def parameters(self, rows: int, rates: Any, xp: Any = np) -> Parameters:
        attempts_per_particle = self.attempt_rate(rows, rates, xp) / rows
        return Parameters(xp.uint32(rows), word_ranges(rates, attempts_per_particle, xp))

    # An attempt.

    def attempt(
        self, window: Sequence[Planes], words: Sequence[Array], limits: Sequence[Array]
    ) -> list[Planes]:
        (behind,), (here,), (ahead,) = window
        kind, size = words
        change_range, u_range, d_range = limits

        in_d = here & 1 == 1
        hops = kind < jnp.where(in_d, d_range, u_range)
        after_hop = jnp.where(hops, here + self._step(here, size), here)
        moved = jnp.where(kind > ~change_range, here ^ 1, after_hop)

        # A step can end half a unit past the particle ahead, so that distance is raised to stay positive.
        fits_ahead = self._spacing(moved, ahead) + self.unit >= 3 * self.unit
        fits_behind = self._spacing(behind, moved) >= 2 * self.unit
        return [(jnp.where(fits_behind & fits_ahead, moved, here),)]

    def _forward_step(self, size: Array) -> Array:
        """Return a number that, without its lowest bit, is a uniform step from 0 to 1 as an entry has it.

        Both ends of that range have half weight, which leaves a step from -1/2 to 1/2 without any drift.
        """
        return (size >> (31 - self.grid.bits)) + 1

    def _step(self, here: Array, size: Array) -> Array:
        """Return the step of a hop, which in an undriven lane is half a unit further back."""
        back_in_u, back_in_d = (np.uint32(0 if is_driven else self.unit) for is_driven in self.driven)
        step = self._forward_step(size) - jnp.where(here & 1 == 1, back_in_d, back_in_u)
        return step & WITHOUT_LANE

    def _spacing(self, behind: Array, ahead: Array) -> Array:
        """Return the doubled distance, raised between lanes so that any two neighbours touch at 2 x `unit`.

        It may be 1 too large, which does not matter against an even bound.
        """
        return (ahead | 1) - behind + ((behind ^ ahead) & 1) * self.unit

    def can_change_lane(self, behind: Array, here: Array, ahead: Array) -> Array:
        """Return 1 where both neighbours are a unit away, and 0 elsewhere. One in the same lane always is."""
        # The particle's lane adds at most 1 to either doubled distance, which is even.
        nearest = jnp.minimum(here - (behind & WITHOUT_LANE), (ahead | 1) - here)
        whole_units = nearest >> (self.grid.bits + 1)
        return jnp.minimum(whole_units, 1)

    # Shortcuts. With the paper's rates, nearly all attempts are lane changes, or hops that only lane d makes.

    @property
    def shortcuts(self) -> Sequence[Callable[..., list[Planes]]]:
        if self.pack < _LEAST_PACK_FOR_SHORTCUTS or self.driven != (False, True):
            return ()
        return self._change_lane, self._hop_in_d, self.attempt

    def shortcut_for(self, word: Array, limits: Sequence[Array]) -> Array:
        change_range, u_range, d_range = limits
        only_d_hops = (u_range <= word) & (word < d_range)
        changes_lane = word > ~change_range
        return jnp.where(changes_lane, 0, jnp.where(only_d_hops, 1, 2)).astype(jnp.int32)

    def _change_lane(self, window: Sequence[Planes], *_: Any) -> list[Planes]:
        (behind,), (here,), (ahead,) = window
        return [(here ^ self.can_change_lane(behind, here, ahead),)]

    def _hop_in_d(self, window: Sequence[Planes], words: Sequence[Array], _: Any) -> list[Planes]:
        _behind, (here,), (ahead,) = window
        _kind, size = words
        # For a particle in lane d, this is how far it can go, or 1 more, which an even step cannot use.
        room = ahead - np.uint32(self.unit - 1) - here - (ahead & 1) * self.unit
        step = self._forward_step(size) & WITHOUT_LANE
        step_if_it_fits = jnp.where(step <= room, step, 0)
        return [(here + step_if_it_fits * (here & 1),)]

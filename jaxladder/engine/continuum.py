"""The continuum rule, on sorted fixed-point positions."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxladder.engine.rule import Planes, Setting, shares
from jaxladder.engine.starts import Configurations, draw_moving
from jaxladder.models import Point

# Finer grids gain nothing measurable, and sums of squared gaps must fit 63 bits.
_FINEST_GRID_BITS = 20


@dataclass(frozen=True)
class ContinuumRule:
    """An attempt moves one particle, between its two neighbours.

    The state has shape (particle, ladder). An entry is twice the position in grid steps, plus 1 in lane d.
    Positions overflow freely, which leaves their differences exact, but forgets where the ring begins.
    An `anchored` rule remembers that, by keeping the first particle on the ring's first turn.
    Points with fewer particles than `capacity` leave the last rows unused.
    """

    length: float
    capacity: int
    pack: int
    driven: tuple[bool, bool]
    anchored: bool = False

    reads: ClassVar[tuple[int, ...]] = (-1, 0, 1)
    writes: ClassVar[tuple[int, ...]] = (0,)
    words: ClassVar[int] = 2
    fills_all_rows: ClassVar[bool] = False
    limits: ClassVar[int] = 3

    @property
    def shape(self) -> tuple[int, ...]:
        return self.capacity, self.pack

    @property
    def attempt_cost(self) -> float:
        return 11 + 0.22 * self.pack

    @property
    def grid_bits(self) -> int:
        # The ring and one step must fit 31 bits.
        return min(_FINEST_GRID_BITS, 31 - math.ceil(self.length + 1).bit_length())

    @property
    def unit(self) -> int:
        """Grid steps per unit length."""
        return 1 << self.grid_bits

    @property
    def ring(self) -> int:
        """Grid steps round the ring. Rounded up, so that whatever fits on the true length fits here."""
        return math.ceil(self.length * self.unit)

    def split(self, rows: Array) -> Planes:
        return (rows,)

    def join(self, planes: Planes) -> Array:
        return planes[0]

    def attempt(
        self, window: Sequence[Planes], words: Sequence[Array], limits: Sequence[Array]
    ) -> list[Planes]:
        (behind,), (here,), (ahead,) = window
        kind, size = words
        in_d = here & 1 == 1

        # Both ends of the step's range get half weight, so that the symmetric step has no drift.
        u_least, d_least = (np.uint32((1 if driven else 1 - self.unit) % 2**32) for driven in self.driven)
        step = ((size >> (31 - self.grid_bits)) + jnp.where(in_d, d_least, u_least)) & ~np.uint32(1)
        hopped = jnp.where(kind < jnp.where(in_d, limits[2], limits[1]), here + step, here)
        moved = jnp.where(kind > ~limits[0], here ^ 1, hopped)

        # A step can end half a unit past the particle ahead, so that distance is raised to stay positive.
        fits_behind = (moved | 1) - behind >= self._contact(behind, moved)
        fits_ahead = (ahead | 1) + self.unit - moved >= self._contact(moved, ahead, self.unit)
        return [(jnp.where(fits_behind & fits_ahead, moved, here),)]

    def room(self, behind: Array, ahead: Array) -> Array:
        """Twice the grid steps by which two neighbours can still approach."""
        return _distance(behind, ahead) - self._contact(behind, ahead)

    def _contact(self, behind: Array, ahead: Array, raised: int = 0) -> Array:
        across, along = (np.uint32(units * self.unit + raised) for units in (1, 2))
        return jnp.where((behind ^ ahead) & 1 == 1, across, along)

    def across_seam(self, plane: Array, crossed: Array, offset: int) -> Array:
        turn = jnp.where(crossed, jnp.uint32(2 * self.ring), jnp.uint32(0))
        return plane + turn if offset > 0 else plane - turn

    def folded(self, first_row: Array, state: Array) -> Array:
        if not self.anchored:
            return state
        return state - (self.turns(first_row, state[..., :1, :]) * 2 * self.ring).astype(jnp.uint32)

    def turns(self, before: Array, after: Array) -> Array:
        # Between folds a particle moves less than half the range of an entry, so the sign of its way is known.
        way = (after - before).astype(jnp.int32)
        return (before.astype(jnp.int64) + way.astype(jnp.int64)) // (2 * self.ring)

    def unfolded(self, state: Array) -> Array:
        """Rising positions in grid steps, of an anchored state. The first lies on the ring's first turn."""
        return (state[:1] >> 1) + grid_distance(state[:1], state)

    def from_origin(self, state: Array) -> tuple[Array, Array]:
        """Rising positions and `in_d` by (ladder, particle), of an anchored state that uses all its rows."""
        steps = self.unfolded(state).T
        before_seam = (steps < self.ring).sum(axis=1, keepdims=True)
        order = (jnp.arange(self.capacity)[None] + before_seam) % self.capacity
        position = (steps % self.ring).astype(jnp.float64) / self.unit
        return jnp.take_along_axis(position, order, 1), jnp.take_along_axis(state.T & 1 == 1, order, 1)

    def rotated(self, state: Array, particles: Array, offset: Array) -> Array:
        """Row i holds particle i + offset, for an offset from 0 to N."""
        index = jnp.arange(self.capacity, dtype=jnp.uint32) + offset
        crossed = index >= particles
        rows = state.at[jnp.where(crossed, index - particles, index)].get(mode="clip")
        return self.across_seam(rows, crossed[:, None], 1)

    def in_use(self, particles: Array) -> Array:
        return (jnp.arange(self.capacity, dtype=jnp.uint32) < particles)[:, None]

    def setting(self, point: Point) -> Setting:
        particles = point.size[1]
        total = self.attempt_rate(point) / particles
        return Setting(np.uint32(particles), shares([point.beta, *point.hop_rates], total))

    def attempt_rate(self, point: Point) -> float:
        return point.size[1] * (point.beta + max(point.hop_rates))

    def draw_starts(self, point: Point, count: int, rng: np.random.Generator) -> Configurations:
        return draw_moving(point, self.ring, self.unit // 2, count, rng)

    def encode(self, starts: Configurations) -> np.ndarray:
        turns = starts.positions[:, :1] // self.ring * self.anchored
        entries = (2 * (starts.positions - turns * self.ring) + starts.lanes).astype(np.uint32)
        entries = np.pad(entries, ((0, 0), (0, self.capacity - entries.shape[1])))
        return np.ascontiguousarray(entries.reshape(-1, self.pack, self.capacity).swapaxes(1, 2))

    def decode(self, stored: np.ndarray, particles: int) -> tuple[np.ndarray, np.ndarray]:
        """Positions and `in_d` by (ladder, particle), of anchored states. Each particle keeps its index."""
        entries = stored[:, :particles].swapaxes(1, 2).reshape(-1, particles)
        steps = (entries[:, :1] >> 1) + (((entries | 1) - (entries[:, :1] | 1)) >> 1)
        return steps % self.ring / self.unit, entries & 1 == 1

    @property
    def stored_bytes(self) -> int:
        return 4 * self.capacity * self.pack

    def to_stored(self, states: np.ndarray) -> np.ndarray:
        return states

    def from_stored(self, stored: np.ndarray) -> np.ndarray:
        return stored


def grid_distance(behind: Array, ahead: Array) -> Array:
    return _distance(behind, ahead) >> 1


def _distance(behind: Array, ahead: Array) -> Array:
    return (ahead | 1) - (behind | 1)

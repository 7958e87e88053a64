"""The continuum rule, on sorted fixed-point positions."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxladder.engine.rule import Arrays, Parameters, Planes, Rule, shares
from jaxladder.engine.starts import Configurations, draw_moving
from jaxladder.models import LadderPoint, Point
from jaxladder.models.bins import Bins
from jaxladder.models.starts import require_moving, require_particles

# Finer grids gain nothing measurable, and sums of squared gaps must fit 63 bits.
_FINEST_GRID_BITS = 20
_LEAST_PACK_FOR_SHORTCUTS = 32
"""In a smaller one, a mispredicted branch costs what a shortcut saves."""


@dataclass(frozen=True)
class ContinuumRule(Rule):
    """An attempt moves one particle, between its two neighbours.

    The state has shape (particle, ladder). An entry is twice the position in grid steps, plus 1 in lane d.
    Positions overflow freely, which leaves their differences exact, but forgets where the ring begins.
    An `anchored` rule remembers that, by keeping the first particle on the ring's first lap.
    Points with fewer particles than `capacity` leave the last rows unused.
    """

    length: float
    capacity: int
    pack: int
    driven: tuple[bool, bool]
    anchored: bool
    staggered: bool = False

    kind = "continuum"
    reads = (-1, 0, 1)
    writes = (0,)
    words = 2
    fills_all_rows = False
    limits = 3
    stored_dims = ("particle", "ladder")

    @classmethod
    def of(cls, points: Sequence[Point], pack: int, anchored: bool, staggered: bool) -> Self:
        first = points[0]
        assert isinstance(first, LadderPoint)
        return cls(
            first.size[0], max(point.rows for point in points), pack, first.driven, anchored, staggered
        )

    @property
    def shape(self) -> tuple[int, ...]:
        return self.capacity, self.pack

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
        (here,), (kind, size) = window[1], words
        in_d = here & 1 == 1
        hopped = jnp.where(kind < jnp.where(in_d, limits[2], limits[1]), here + self._step(here, size), here)
        return self._if_it_fits(window, jnp.where(kind > ~limits[0], here ^ 1, hopped))

    @property
    def shortcuts(self) -> Sequence[Callable[..., list[Planes]]]:
        def change_lane(window: Sequence[Planes], *_: Any) -> list[Planes]:
            (behind,), (here,), (ahead,) = window
            return [(here ^ self.can_change_lane(behind, here, ahead),)]

        def hop_in_d(window: Sequence[Planes], words: Sequence[Array], _: Any) -> list[Planes]:
            (here,), (ahead,) = window[1:]
            # For a particle in lane d this is `room`, or 1 more, which an even step cannot use.
            room = ahead - np.uint32(self.unit - 1) - here - (ahead & 1) * self.unit
            step = self._longer(words[1]) & ~np.uint32(1)
            return [(here + jnp.where(step <= room, step, 0) * (here & 1),)]

        worth_it = self.pack >= _LEAST_PACK_FOR_SHORTCUTS and self.driven == (False, True)
        return (change_lane, hop_in_d, self.attempt) * worth_it

    def shortcut_for(self, word: Array, limits: Sequence[Array]) -> Array:
        only_d = (limits[1] <= word) & (word < limits[2])
        return jnp.where(word > ~limits[0], 0, jnp.where(only_d, 1, 2)).astype(jnp.int32)

    def _longer(self, size: Array) -> Array:
        """Without its lowest bit, this is a uniform step of up to a unit, in which both ends have half weight."""
        return (size >> (31 - self.grid_bits)) + 1

    def _step(self, here: Array, size: Array) -> Array:
        # Those weights leave the symmetric step without a drift.
        u_back, d_back = (np.uint32(0 if driven else self.unit) for driven in self.driven)
        return (self._longer(size) - jnp.where(here & 1 == 1, d_back, u_back)) & ~np.uint32(1)

    def _if_it_fits(self, window: Sequence[Planes], moved: Array) -> list[Planes]:
        (behind,), (here,), (ahead,) = window
        # A step can end half a unit past the particle ahead, so that distance is raised to stay positive.
        fits_ahead = self._reach(moved, ahead) + self.unit >= 3 * self.unit
        return [(jnp.where((self._reach(behind, moved) >= 2 * self.unit) & fits_ahead, moved, here),)]

    def _reach(self, behind: Array, ahead: Array) -> Array:
        """Twice the distance, with half a unit added between lanes. So any neighbours touch at twice the unit."""
        return (ahead | 1) - behind + ((behind ^ ahead) & 1) * self.unit

    def room(self, behind: Array, ahead: Array) -> Array:
        """Twice the grid steps by which two neighbours can still approach."""
        return _distance(behind, ahead) - self._contact(behind, ahead)

    def can_change_lane(self, behind: Array, here: Array, ahead: Array) -> Array:
        """As 1 or 0. Neighbours in its own lane are a unit away already."""
        # Its lane adds at most 1 to either distance, which is even.
        least = jnp.minimum(here - (behind & ~np.uint32(1)), (ahead | 1) - here)
        return jnp.minimum(least >> self.grid_bits + 1, 1)

    def _contact(self, behind: Array, ahead: Array) -> Array:
        across, along = (np.uint32(units * self.unit) for units in (1, 2))
        return jnp.where((behind ^ ahead) & 1 == 1, across, along)

    def across_seam(self, plane: Array, crossed: Array, offset: int) -> Array:
        lap = jnp.where(crossed, jnp.uint32(2 * self.ring), jnp.uint32(0))
        return plane + lap if offset > 0 else plane - lap

    def folded(self, first_row: Array, state: Array) -> Array:
        if not self.anchored:
            return state
        return state - (self.passages(first_row, state[..., :1, :]) * 2 * self.ring).astype(jnp.uint32)

    def passages(self, before: Array, after: Array) -> Array:
        # Between folds a particle moves less than half the range of an entry, so the sign of its way is known.
        way = (after - before).astype(jnp.int32)
        return (before.astype(jnp.int64) + way.astype(jnp.int64)) // (2 * self.ring)

    def trial(self, rows: int, rng: np.random.Generator) -> tuple[np.ndarray, Parameters]:
        # The shortcuts rest on exclusion, so the particles must keep it. On a crowded ring, their lanes alternate.
        lanes = rng.integers(2, size=(rows, self.pack))
        if rows * self.unit > self.ring:
            lanes[:] = np.arange(rows)[:, None] % 2
        least_gaps = np.where(lanes == np.roll(lanes, 1, axis=0), self.unit, self.unit // 2)
        free_length = np.maximum(self.ring - least_gaps.sum(axis=0), 0)
        free_behind = np.sort(rng.integers(free_length + 1, size=lanes.shape), axis=0)
        positions = free_behind + least_gaps.cumsum(axis=0) - least_gaps[0]
        entries = (2 * positions + lanes).astype(np.uint32)
        state = np.pad(entries, ((0, self.capacity - rows), (0, 0)))
        return state, self.parameters(rows, rng.uniform(0.5, 1, self.limits))

    def unfolded(self, state: Array) -> Array:
        """Rising positions in grid steps, of an anchored state. The first lies on the ring's first lap."""
        return (state[:1] >> 1) + grid_distance(state[:1], state)

    def sum_over_ladders(self, state: Array, function: Callable[..., Array], size: int) -> Array:
        """The function gets rising positions, so the state must be anchored."""
        steps = self.unfolded(state).T
        before_seam = (steps < self.ring).sum(axis=1, keepdims=True)
        order = (jnp.arange(self.capacity)[None] + before_seam) % self.capacity
        position = (steps % self.ring).astype(jnp.float64) / self.unit
        in_order = (jnp.take_along_axis(each, order, 1) for each in (position, state.T & 1 == 1))
        return jax.vmap(function)(*in_order).sum(axis=0)

    def rotated(self, state: Array, particles: Array, offset: Array, count: int | None = None) -> Array:
        """Row i holds particle i + offset, as long as that is below 2 N. There are `count` rows, or as many as now."""
        index = jnp.arange(count or self.capacity, dtype=jnp.uint32) + offset
        crossed = index >= particles
        rows = state.at[jnp.where(crossed, index - particles, index)].get(mode="clip")
        return self.across_seam(rows, crossed[:, None], 1)

    def in_use(self, particles: Array) -> Array:
        return (jnp.arange(self.capacity, dtype=jnp.uint32) < particles)[:, None]

    def bins_between(self, behind: Array, ahead: Array, bins: Bins) -> Array:
        steps, distance = bins.width * self.unit, grid_distance(behind, ahead)
        if steps == round(steps) < 2**31:  # Many GPUs are 32 or 64 times slower in float64.
            return (distance // np.uint32(steps)).astype(jnp.int32)
        return ((distance.astype(jnp.float64) + 0.5) * (1 / steps)).astype(jnp.int32)

    def bin_widths(self, bins: Bins) -> np.ndarray:
        return np.diff(np.ceil(np.arange(bins.count + 1) * bins.width * self.unit - 0.5)) / self.unit

    def attempt_rate(self, rows: int, rates: Any, xp: Any = np) -> Any:
        flip, u, d = rates
        return rows * (flip + xp.maximum(u, d))

    def parameters(self, rows: int, rates: Any, xp: Any = np) -> Parameters:
        return Parameters(xp.uint32(rows), shares(rates, self.attempt_rate(rows, rates, xp) / rows, xp))

    def drawn(self, point: Point, count: int, rng: np.random.Generator) -> Arrays:
        assert isinstance(point, LadderPoint)
        can_move = partial(self._can_move, point.move_rates)
        return draw_moving(point, self.ring, self.unit // 2, count, rng, can_move)

    def checked(self, point: Point, *arrays: np.ndarray) -> tuple[Arrays, Arrays]:
        position, in_d = arrays
        require_particles(point.rows, np.array([position.shape[1]]))
        if not ((position >= 0) & (position < self.length)).all():
            raise ValueError(f"start: use positions from 0 to below the length, which is {self.length:g}")
        order = position.argsort(axis=1)
        # Rounding that treats all positions alike keeps distances of 1/2 and 1.
        steps = np.floor(np.take_along_axis(position, order, 1).astype(float) * self.unit + 0.25)
        starts = Configurations(steps.astype(np.int64), np.take_along_axis(in_d, order, 1).astype(np.int64))
        if (overlaps := self._gaps(starts)[1] < 0).any():
            ladder, particle = np.argwhere(overlaps)[0]
            raise ValueError(
                f"start: in configuration {ladder}, the particle at {steps[ladder, particle] / self.unit:.5g} is too "
                "near the one behind it; keep a distance of 1 within a lane and 0.5 between lanes, also round the ring"
            )
        require_moving(self._can_move((1, 1, 1), starts))
        return starts, starts

    def _gaps(self, starts: Configurations) -> tuple[np.ndarray, np.ndarray]:
        """Behind each particle: the distance to its neighbour, and by how much that can shrink."""
        positions, lanes = starts
        gaps = np.diff(positions, axis=1, prepend=positions[:, -1:] - self.ring)
        return gaps, gaps - self.unit // 2 * (1 + (lanes == np.roll(lanes, 1, axis=1)))

    def _can_move(self, rates: Sequence[float], starts: Configurations) -> np.ndarray:
        (gaps, room), (flip, *hops) = self._gaps(starts), rates
        movable = (np.minimum(gaps, np.roll(gaps, -1, axis=1)) >= self.unit) & (flip > 0)
        ahead = np.roll(room, -1, axis=1) > 0
        for lane, (rate, driven) in enumerate(zip(hops, self.driven, strict=True)):
            movable |= (starts.lanes == lane) & (ahead if driven else ahead | (room > 0)) & (rate > 0)
        return movable.any(axis=1)

    def encode(self, starts: Arrays) -> np.ndarray:
        positions, lanes = starts
        if self.staggered:
            # Each ladder of a pack counts its particles from another one.
            count, ladders = positions.shape[1], np.arange(len(positions))[:, None]
            turns, order = np.divmod(np.arange(count) + ladders % self.pack * count // self.pack, count)
            positions, lanes = positions[ladders, order] + turns * self.ring, lanes[ladders, order]
        laps = positions[:, :1] // self.ring * self.anchored
        entries = (2 * (positions - laps * self.ring) + lanes).astype(np.uint32)
        entries = np.pad(entries, ((0, 0), (0, self.capacity - entries.shape[1])))
        return np.ascontiguousarray(entries.reshape(-1, self.pack, self.capacity).swapaxes(1, 2))

    def decode(self, states: Any, rows: int, xp: Any = np) -> tuple[Any, ...]:
        """The states must be anchored. Each particle keeps its index."""
        entries = states[:, :rows].swapaxes(1, 2).reshape(-1, rows)
        steps = (entries[:, :1] >> 1) + grid_distance(entries[:, :1], entries)
        position = (steps % np.uint32(self.ring)).astype(float) / self.unit
        # A float32 can round up to the length.
        return xp.where(position < self.length, position, 0.0), entries & 1 == 1

    def axes(self, rows: int) -> dict[str, np.ndarray]:
        return {"particle": np.arange(rows)}


def grid_distance(behind: Array, ahead: Array) -> Array:
    return _distance(behind, ahead) >> 1


def _distance(behind: Array, ahead: Array) -> Array:
    return (ahead | 1) - (behind | 1)

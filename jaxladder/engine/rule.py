"""A rule says what one attempt does to a pack. It is all that the executors know of a model."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxladder.models import LANES, Point
from jaxladder.models.bins import Bins
from jaxladder.support import costs

Planes = tuple[Array, ...]
Arrays = tuple[np.ndarray, ...]
"""Configurations in a rule's own form. Each array has a first axis over ladders."""

ATTEMPTS_PER_FOLD = 512
MAX_RATE_RATIO = 1e7
"""Moves are drawn with 32 bits, which at this ratio still give the slowest rate to 0.5%."""


class Parameters(NamedTuple):
    """The part of a point that reaches compiled code as data, so that changing it compiles nothing."""

    rows: Any
    """Rows of the state that are in use: columns of the lattice, or particles in the continuum."""
    limits: Any
    """Where the moves' shares of the 32-bit range end; each rule defines its own."""


class Rule(ABC):
    """One attempt on a window of neighbouring rows. Hashable: equal rules share compiled code.

    A pack's state is a uint32 array of `shape`. Its first axis goes round the ring and its last over ladders.
    `xp` is NumPy or jax.numpy, and `rates` are those of `Point.move_rates`.
    """

    kind: ClassVar[str]
    """The `space` of the points that it serves."""
    words: ClassVar[int]
    """Uniform words that an attempt needs for each entry of the last axis."""
    fills_all_rows: ClassVar[bool]
    """Whether `Parameters.rows` is always the state's first dimension. If so, `across_seam` must change nothing."""
    stored_dims: ClassVar[tuple[str, ...]]
    """The dimensions of a pack's state in a checkpoint."""

    length: float
    pack: int
    anchored: bool
    """Whether `folded` does anything. It must then follow at most `ATTEMPTS_PER_FOLD` attempts per row."""
    staggered: bool
    """Whether one row holds different places in a pack's ladders. It pays where places differ, as after a start."""

    @classmethod
    @abstractmethod
    def of(cls, points: Sequence[Point], pack: int, anchored: bool, staggered: bool) -> Self:
        """The rule for points of one length and structure. If `anchored`, it knows where the ring begins."""

    @property
    @abstractmethod
    def shape(self) -> tuple[int, ...]: ...

    @property
    def planes(self) -> int:
        """The number of vectors that `split` makes of a row."""
        return math.prod(self.shape[1:-1])

    @property
    def lane_names(self) -> tuple[str, ...]:
        return LANES

    @property
    def free_lanes(self) -> int:
        """The number of lanes whose particles must be counted to know those of all."""
        return 1

    @property
    def size(self) -> costs.PackSize:
        return costs.PackSize(self.shape[0], self.shape[-1], self.pack)

    @property
    def attempt_cost(self) -> float:
        """Rough CPU nanoseconds."""
        return costs.ATTEMPT[self.kind](self.size)

    # The dynamics.

    @property
    @abstractmethod
    def reads(self) -> tuple[int, ...]:
        """The rising offsets from the chosen row that make up the window."""

    @property
    @abstractmethod
    def writes(self) -> tuple[int, ...]:
        """Offsets from 0 on, without a gap."""

    @property
    def reach(self) -> int:
        """How far apart two rows can be when an attempt at one writes what an attempt at the other reads."""
        distances = [abs(written - read) for written in self.writes for read in self.reads]
        return max(1, *distances)

    @property
    @abstractmethod
    def limits(self) -> int:
        """Entries of `Parameters.limits`."""

    @property
    def limits_differ_by_row(self) -> bool:
        """Whether `Parameters.limits` is a table, from which `limits_at` reads another part at each row."""
        return False

    @abstractmethod
    def attempt_rate(self, rows: int, rates: Any, xp: Any = np) -> Any:
        """Attempts per unit time on the whole ring."""

    @abstractmethod
    def parameters(self, rows: int, rates: Any, xp: Any = np) -> Parameters: ...

    def limits_at(self, limits: Array, at: Array) -> list[Array]:
        """The limits that `attempt` takes at one row, from one pack's `Parameters.limits`."""
        return list(limits)

    def limits_by_row(self, limits: Array) -> list[Array]:
        """The same for many packs and all rows, each by (pack, row, last axis) or with 1 for either."""
        return list(limits.T[..., None, None])

    @abstractmethod
    def split(self, rows: Array) -> Planes:
        """One row or many, as arrays whose last axis is over ladders and whose other axes are those of the rows."""

    @abstractmethod
    def join(self, planes: Planes) -> Array: ...

    @abstractmethod
    def attempt(
        self, window: Sequence[Planes], words: Sequence[Array], limits: Sequence[Array]
    ) -> list[Planes]:
        """The new rows at `writes`. All arguments may share leading axes, to try many at once."""

    @property
    def shortcuts(self) -> Sequence[Callable[..., list[Planes]]]:
        """If there are any, an attempt's first word is the same for the whole pack. It picks one of these.

        For such a word, that one gives what `attempt` does, from the same arguments and with less work.
        """
        return ()

    def shortcut_for(self, word: Array, limits: Sequence[Array]) -> Array:
        raise NotImplementedError

    def across_seam(self, plane: Array, crossed: Array, offset: int) -> Array:
        """How a row's plane looks to a window that, if `crossed`, reached it over the end of the array."""
        return plane

    def folded(self, first_row: Array, state: Array) -> Array:
        """The same ladders in their standard form, given the first row as it was in that form before."""
        return state

    @abstractmethod
    def passages(self, before: Array, after: Array) -> Array:
        """By ladder, the net passages from x = L to 0 that a change of the first row shows.

        For an anchored rule they are the first particle's, and the change is all between two folds. For any other
        they are all particles', and the change is that by one attempt at the last row.
        """

    def crossings(self, before: Planes, after: Planes) -> list[Array]:
        """The passages of a rule that is not anchored, as two masks of ladders: those with +1, and those with -1."""
        raise NotImplementedError

    @abstractmethod
    def trial(self, rows: int, rng: np.random.Generator) -> tuple[np.ndarray, Parameters]:
        """A random state and parameters on which to compare executors."""

    @property
    def passage_counts(self) -> int:
        """The length of a pack's array of passages."""
        return self.pack

    # Between states and configurations.

    @property
    def encoding(self) -> Self:
        """How states stand for configurations, and how files hold them."""
        return self

    @abstractmethod
    def bin_widths(self, bins: Bins) -> np.ndarray:
        """Each bin's true width. The number of grid distances that it holds may differ by one from bin to bin."""

    @abstractmethod
    def drawn(self, point: Point, count: int, rng: np.random.Generator) -> Arrays:
        """The starts that ladders have unless a user gives some."""

    @abstractmethod
    def checked(self, point: Point, *arrays: np.ndarray) -> tuple[Arrays, Arrays]:
        """A user's arrays, which have a ladder axis, as valid starts. Also whole numbers for files to know them by."""

    @abstractmethod
    def encode(self, starts: Arrays) -> np.ndarray:
        """States of shape (packs, *shape), from a whole number of packs of configurations."""

    @abstractmethod
    def decode(self, states: Any, rows: int, xp: Any = np) -> tuple[Any, ...]:
        """The arrays of `Point.configuration` by ladder, from states of shape (packs, *shape)."""

    @abstractmethod
    def axes(self, rows: int) -> dict[str, np.ndarray]:
        """The labels of one ladder's arrays."""

    @abstractmethod
    def sum_over_ladders(self, state: Array, function: Callable[..., Array], size: int) -> Array:
        """Add up a function that maps one configuration to `size` float64. The pack must use all its rows."""

    @property
    def stored_bytes(self) -> int:
        """The bytes that one pack takes in a checkpoint."""
        return 4 * int(np.prod(self.shape))

    def to_stored(self, states: np.ndarray) -> np.ndarray:
        """States in the form that files hold, which stays fixed when the engine's own form changes."""
        return states

    def from_stored(self, stored: np.ndarray) -> np.ndarray:
        return stored


def shares(rates: Any, total: Any, xp: Any) -> Any:
    """How many of the 2^32 words stand for each rate. Rounded down, so that disjoint shares always fit."""
    return (xp.asarray(rates) / total * float(2**32 - 1)).astype(np.uint32)


def neighbour(at: Array, offset: int, rows: Array) -> tuple[Array, Array]:
    """The row `offset` places round the ring, and whether the way there crosses the seam."""
    # Unsigned numbers below zero are huge, so the lesser of two candidates is the one on the ring.
    if offset < 0:
        return jnp.minimum(at - abs(offset), at + rows - abs(offset)), at < -offset
    return (jnp.minimum(at + offset, at + offset - rows) if offset else at), at + offset >= rows

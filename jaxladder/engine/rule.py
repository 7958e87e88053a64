"""A rule says what one attempt does to a pack. It is all that the executors know of a model.

A pack's **state** is a uint32 array by (row, plane, entry). The rows go round the ring.

    space        a row is              a plane is               an entry holds
    lattice      a column of sites     a lane of one species    32 ladders, one in each bit
    continuum    a particle            (there is only one)      one ladder

An **attempt** is made at one row. It reads a **window** of rows nearby, and writes some of them. It gets a few uniform
random **words** of 32 bits for each entry, and picks a move by comparing them with **limits**, which stand for the
rates. The ring's **seam** lies between the last row and the first.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxladder.engine.encoding import Encoding
from jaxladder.engine.passages import PassageCounter
from jaxladder.models import Point
from jaxladder.support import costs

Planes = tuple[Array, ...]
"""A row, as one vector of entries for each plane."""

ATTEMPTS_PER_FOLD = 512
"""The most attempts per row that an anchored rule may make between two folds."""
MAX_RATE_RATIO = 1e7
"""Moves are drawn with 32 bits, which at this ratio still give the slowest rate to 0.5%."""


class Parameters(NamedTuple):
    """The part of a point that reaches compiled code as data, so that changing it compiles nothing."""

    rows: Any
    """The number of rows that are in use: columns of the lattice, or particles in the continuum."""
    limits: Any
    """The rates, as ranges of a 32-bit word. Each rule defines its own."""


class Rule(ABC):
    """What one attempt does to a window of rows. A rule is hashable, and equal rules share compiled code.

    In its methods, `rates` are those of `Point.rule_rates`, and `xp` is NumPy or jax.numpy.
    """

    space: ClassVar[str]
    """That of the points which it serves, "lattice" or "continuum"."""
    words: ClassVar[int]
    """The number of random words that an attempt needs for each entry."""
    fills_all_rows: ClassVar[bool]
    """Whether all rows of the state are always in use. If so, `across_seam` must change nothing."""

    length: float
    pack: int
    """The number of ladders in a pack."""
    anchored: bool
    """Whether the state must be `folded` now and then to remember where the ring begins. Only the continuum's must."""
    staggered: bool
    """Whether one row holds different places in a pack's ladders. stagger.py says why that can pay."""

    @classmethod
    @abstractmethod
    def of(cls, points: Sequence[Point], pack: int, anchored: bool, staggered: bool) -> Self:
        """Return the rule for points of one length and structure."""

    # The state.

    @property
    @abstractmethod
    def shape(self) -> tuple[int, ...]:
        """The shape of a pack's state. It has no axis for planes if there is only one."""

    @property
    def planes(self) -> int:
        """The number of planes in a row."""
        return math.prod(self.shape[1:-1])

    @abstractmethod
    def split(self, rows: Array) -> Planes:
        """Return the planes of one row, or of an array of rows."""

    @abstractmethod
    def join(self, planes: Planes) -> Array:
        """Undo `split`."""

    def by_lane(self, state: Array) -> Array:
        """Return a state in which all particles are of one species, so that each plane is a lane."""
        return state

    @property
    @abstractmethod
    def lane_names(self) -> tuple[str, ...]:
        """The names of the lanes."""

    @property
    @abstractmethod
    def free_lanes(self) -> int:
        """The number of lanes whose particles must be counted to know those of all. A fixed N gives the last."""

    @property
    @abstractmethod
    def encoding(self) -> Encoding:
        """How states stand for configurations, and how files hold them."""

    @property
    def size(self) -> costs.PackSize:
        """The numbers on which the cost of work on a pack depends."""
        return costs.PackSize(self.shape[0], self.shape[-1], self.pack)

    @property
    def attempt_cost(self) -> float:
        """The rough CPU nanoseconds of one attempt."""
        return costs.ATTEMPT[self.space](self.size)

    # An attempt.

    @property
    @abstractmethod
    def reads(self) -> tuple[int, ...]:
        """The rows of the window, as rising offsets from the attempt's row."""

    @property
    @abstractmethod
    def writes(self) -> tuple[int, ...]:
        """The rows that an attempt writes, as offsets from 0 on without a gap."""

    @property
    def reach(self) -> int:
        """How far apart two rows can be when an attempt at one writes what an attempt at the other reads."""
        distances = [abs(written - read) for written in self.writes for read in self.reads]
        return max(1, *distances)

    @abstractmethod
    def attempt(
        self, window: Sequence[Planes], words: Sequence[Array], limits: Sequence[Array]
    ) -> list[Planes]:
        """Return the new rows at `writes`. All arguments may share leading axes, to make many attempts at once."""

    @property
    def shortcuts(self) -> Sequence[Callable[..., list[Planes]]]:
        """Functions that each do the work of `attempt` for one kind of move, and do it faster.

        If there are any, an attempt's first word is the same for the whole pack, and `shortcut_for` says which fits.
        """
        return ()

    def shortcut_for(self, word: Array, limits: Sequence[Array]) -> Array:
        """Return the index of the shortcut that this first word calls for."""
        raise NotImplementedError

    def across_seam(self, plane: Array, crossed: Array, offset: int) -> Array:
        """Return a plane as it looks from `offset` rows before it. `crossed` says whether the seam lies between."""
        return plane

    # The rates.

    @abstractmethod
    def attempt_rate(self, rows: int, rates: Any, xp: Any = np) -> Any:
        """Return the number of attempts per unit time on the whole ring."""

    @abstractmethod
    def parameters(self, rows: int, rates: Any, xp: Any = np) -> Parameters:
        """Return the data with which attempts at `attempt_rate` make each move at its own rate."""

    def limits_at_rest(self, rates: Any) -> np.ndarray:
        """Return `Parameters.limits` where all moves have the rate 0. Only snapshots read them."""
        return np.zeros(self.limits, np.uint32)

    def permits(self, state: Array, rates: Array) -> Array:
        """Return whether those of the traced `rates` that shape the moves suit a pack which uses all its rows."""
        return jnp.bool_(True)

    @property
    @abstractmethod
    def limits(self) -> int:
        """The length of `Parameters.limits`."""

    @property
    def limits_differ_by_row(self) -> bool:
        """Whether `Parameters.limits` is a table, from which `limits_at` reads another part at each row."""
        return False

    def limits_at(self, limits: Array, row: Array) -> list[Array]:
        """Return the limits that `attempt` takes at one row, from one pack's `Parameters.limits`."""
        return list(limits)

    def limits_by_row(self, limits: Array) -> list[Array]:
        """Return `limits_at` for many packs and all rows. Each is by (pack, row, entry), or has 1 for the last two."""
        return list(limits.T[..., None, None])

    # How far particles get. Two states do not show how often a particle went round the ring between them, so a run with
    # lags counts **passages** on the way. An anchored rule finds them as it folds, and any other has a `counter`.

    @property
    def passage_counts(self) -> int:
        """The length of a pack's array of passages."""
        return self.pack

    @property
    def counter(self) -> PassageCounter:
        """What finds the passages that an attempt has made."""
        raise NotImplementedError

    def laps(self, first_row_before: Array, first_row: Array) -> Array:
        """Return how often each ladder's first particle has passed from x = L to 0 since the last fold."""
        raise NotImplementedError

    def folded(self, first_row_before: Array, state: Array) -> Array:
        """Return the state with each ladder taken back by its `laps`."""
        raise NotImplementedError


def word_ranges(rates: Any, total: Any, xp: Any) -> Any:
    """Return how many of the 2^32 words stand for each rate. They are rounded down, so that they always fit."""
    return (xp.asarray(rates) / total * float(2**32 - 1)).astype(np.uint32)


def neighbour(row: Array, offset: int, rows: Array) -> tuple[Array, Array]:
    """Return the row `offset` places round a ring of `rows`, and whether the way there crosses the seam."""
    # An unsigned number below zero is huge. So of the two candidates, the lesser is the one on the ring.
    if offset < 0:
        distance = -offset
        return jnp.minimum(row - distance, row + rows - distance), row < distance
    index = jnp.minimum(row + offset, row + offset - rows) if offset else row
    return index, row + offset >= rows

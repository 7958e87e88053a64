"""What a schedule needs to know about a model."""

from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np
from jax import Array

from jaxladder.engine.starts import Configurations
from jaxladder.models import Point

Planes = tuple[Array, ...]

ATTEMPTS_PER_FOLD = 512


class Setting(NamedTuple):
    """The part of a point that reaches compiled code as data, so that changing it compiles nothing."""

    rows: Any
    """Rows of the state that are in use: columns of the lattice, or particles in the continuum."""
    limits: Any
    """Where the moves' shares of the 32-bit range end; each rule defines its own."""


class Rule(Protocol):
    """One attempt on a window of neighbouring rows. Hashable: equal rules share compiled code.

    A pack's state is a uint32 array of `shape`. Its first axis goes round the ring and its last over ladders.
    """

    reads: ClassVar[tuple[int, ...]]
    """Offsets from the chosen row that make up the window."""
    writes: ClassVar[tuple[int, ...]]
    words: ClassVar[int]
    """Uniform words that an attempt needs for each entry of the last axis."""
    fills_all_rows: ClassVar[bool]
    """Whether `Setting.rows` is always the state's first dimension."""
    limits: ClassVar[int]
    """Entries of `Setting.limits`."""

    def __hash__(self) -> int: ...

    @property
    def pack(self) -> int: ...

    @property
    def anchored(self) -> bool:
        """Whether `folded` does anything. It must then follow at most `ATTEMPTS_PER_FOLD` attempts per row."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def attempt_cost(self) -> float:
        """Rough CPU nanoseconds. Costs steer the automatic choices, which must not depend on a clock."""

    def split(self, rows: Array) -> Planes:
        """One row or many, as arrays whose last axis is over ladders and whose other axes are those of the rows."""

    def join(self, planes: Planes) -> Array: ...

    def attempt(
        self, window: Sequence[Planes], words: Sequence[Array], limits: Sequence[Array]
    ) -> list[Planes]:
        """The new rows at `writes`. All arguments may share leading axes, to try many at once."""

    def across_seam(self, plane: Array, crossed: Array, offset: int) -> Array:
        """How a row's plane looks to a window that, if `crossed`, reached it over the end of the array."""

    def folded(self, first_row: Array, state: Array) -> Array:
        """The same ladders in their standard form, given the first row as it was in that form before."""

    def turns(self, before: Array, after: Array) -> Array:
        """By ladder, the net passages of the seam that a change of the first row shows.

        For an anchored rule they are the first particle's, and the change is all between two folds. For any other
        they are all particles', and the change is that by one attempt at the last row.
        """

    def setting(self, point: Point) -> Setting: ...

    def attempt_rate(self, point: Point) -> float:
        """Attempts per unit time on the whole ring."""

    def draw_starts(self, point: Point, count: int, rng: np.random.Generator) -> Configurations: ...

    def encode(self, starts: Configurations) -> np.ndarray:
        """States of shape (packs, *shape), from a whole number of packs of configurations."""

    @property
    def stored_bytes(self) -> int:
        """Per pack."""

    def to_stored(self, states: np.ndarray) -> np.ndarray:
        """States in the form that files hold, which stays fixed when the engine's own form changes."""

    def from_stored(self, stored: np.ndarray) -> np.ndarray: ...


def shares(rates: Sequence[float], total: float) -> np.ndarray:
    """How many of the 2^32 words stand for each rate. Rounded down, so that disjoint shares always fit."""
    return (np.array(rates) / total * (2**32 - 1)).astype(np.uint32)

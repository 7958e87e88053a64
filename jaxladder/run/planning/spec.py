"""All that a group's compiled program depends on, and the shapes of its arguments.

Rates, numbers of particles and lengths of phases are arguments, so one program serves all points and all phases.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxladder.engine.core import Packs, TimeOrigin
from jaxladder.engine.rule import Parameters, Rule
from jaxladder.engine.stream import Stream
from jaxladder.observables.base import Lagged, Observable, lagged_among
from jaxladder.run.planning.phases import TickRange
from jaxladder.run.planning.timeline import Mileages, Timeline
from jaxladder.support.placement import Placement

Sums = tuple[Any, ...]
"""An array for each observable, by (pack, part of the sum, time block, entry of the observable's vector).

The two parts are a whole number and a fraction, as `observables/sums.py` explains.
"""


class Arguments(NamedTuple):
    """The shapes of what the program takes. Every array has a first axis over the packs of a batch."""

    packs: Packs
    sums: Sums
    parameters: Parameters | Timeline
    tick_ranges: jax.ShapeDtypeStruct
    """Which ticks each pack is to make, as a row of `TickRange.as_row`."""


@dataclass(frozen=True)
class ProgramSpec:
    """A description of a compiled program. Equal specs share their compiled code."""

    rule: Rule
    observables: tuple[Observable, ...]
    blocks: tuple[int, ...]
    """For each observable, the number of time blocks that its sums keep apart."""
    schedule: str
    placement: Placement
    per_device: int = 1
    """The number of packs that each device takes in one call."""
    times: tuple[float, ...] = ()
    """The times of a relaxation, as fractions of its one phase. With a protocol they are arguments, and all 0 here."""
    pieces: int = 0
    """The number of pieces in a relaxation's protocol, or 0 without one."""

    @property
    def batch(self) -> int:
        """The number of packs in one call, on all of this process's devices together."""
        return self.per_device * len(self.placement.devices)

    @property
    def lagged(self) -> dict[int, Lagged]:
        """The observables that compare two times, by their place in `observables`."""
        return lagged_among(self.observables)

    @property
    def lags(self) -> tuple[float, ...]:
        """The lags, which all lagged observables share."""
        return next((observable.lags for observable in self.lagged.values()), ())

    @property
    def timed(self) -> bool:
        """Whether the program must stop at given times, and so draws a Poisson number of attempts for each span.

        Averages over a stationary state can do with a fixed number of attempts in each tick.
        """
        return bool(self.lags or self.times)

    @property
    def arguments(self) -> Arguments:
        """The shapes and types for which the program is compiled."""
        state = self._array(np.uint32, *self.rule.shape)
        stream = Stream(self._array(np.uint32, 2), self._array(np.uint64))
        sums = tuple(
            self._array(np.float64, 2, blocks, observable.size)
            for blocks, observable in zip(self.blocks, self.observables, strict=True)
        )
        return Arguments(
            packs=Packs(state, stream, self._time_origin(state)),
            sums=sums,
            parameters=self._parameters(),
            tick_ranges=self._array(np.int64, TickRange.row_length(len(self.observables), self.timed)),
        )

    def _parameters(self) -> Parameters | Timeline:
        rows = self._array(np.uint32)
        if not self.pieces:
            return Parameters(rows, self._array(np.uint32, self.rule.limits))
        by_time = self._array(np.int64, len(self.times))
        mileages = Mileages(self._array(np.int64, self.pieces), by_time, by_time, self._array(np.float64))
        return Timeline(rows, self._array(np.uint32, self.pieces, self.rule.limits), mileages)

    def _time_origin(self, state: jax.ShapeDtypeStruct) -> TimeOrigin | None:
        if not self.lags:
            return None
        passages = self._array(np.int64, self.rule.passage_counts)
        comparisons = tuple(
            self._array(np.float64, len(self.lags), observable.entries) for observable in self.lagged.values()
        )
        return TimeOrigin(state, passages, comparisons)

    def _array(self, dtype: type, *shape_per_pack: int) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct((self.batch, *shape_per_pack), dtype)

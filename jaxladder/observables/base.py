"""What every observable provides. CONTRIBUTING.md shows how to add one.

Now and then a run takes a **snapshot** of each pack, for which `measure` gives a vector. The run adds those up within
**blocks**, which are groups of packs or spans of time. `estimates` turns each block's mean into the result's variables,
and the scatter between the blocks gives their errors.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
from jax import Array

from jaxladder.engine.rule import Parameters, Rule
from jaxladder.models import Point, timescales
from jaxladder.models.properties import Property
from jaxladder.support import costs
from jaxladder.support.variable_table import Variable
from jaxladder.support.variables import variables_of

Estimates = dict[str, np.ndarray]
"""Each variable's values by name. They have the leading axes of the means, and then the variable's own dimensions."""


@dataclass(frozen=True)
class Observable(ABC):
    """A vector that is summed over snapshots, and the estimates that follow from its mean.

    A subclass may have further fields, which the registry fills in by their names: `bins` for the distances of g,
    `modes` for the number of wavenumbers of S, `lags`, `particles` for the most that a configuration can have, and
    `expression_rates` for the indices of the rates that are expressions.
    Equal observables share compiled code, so whatever differs between the points of a sweep must come from `point`.
    """

    rule: Rule

    needs: ClassVar[tuple[Property, ...]] = ()
    """The properties without which it has no meaning. A model that lacks one is refused with its wording."""
    monitored: ClassVar[bool] = False
    """Whether the check of stationarity follows it in time."""
    tells_species_apart: ClassVar[bool] = False
    """Whether it gets a state with a plane for each species. Otherwise it gets one plane for each lane."""

    # What a subclass must say.

    @classmethod
    def variables(cls, lanes: tuple[str, ...]) -> dict[str, Variable]:
        """Return the rows of the variables that it adds to the result of a model with these lanes, by name.

        A new observable makes its own with `variable_table.mean`. By default they are those that the table has for it.
        """
        return variables_of(_file_name(cls))

    @classmethod
    def variables_at(cls, point: Point) -> dict[str, Variable]:
        """Return its `variables` for a point. An observable overrides this if they depend on more than the lanes."""
        return cls.variables(point.lanes)

    @property
    @abstractmethod
    def size(self) -> int:
        """The length of the vector."""

    @abstractmethod
    def measure(self, state: Array, rows: Array) -> Array:
        """Return the float64 vector, summed over the pack's ladders. `rows` says how many of its rows are in use."""

    @abstractmethod
    def estimates(self, means: np.ndarray, overall: np.ndarray, point: Point) -> Estimates:
        """Return the variables, from the vector's mean per ladder: by (..., entry) in the blocks, and overall.

        The values must be linear in `means`, so that their weighted mean is the estimate. tools/moments.py has ratios
        and variances in that form.
        """

    # What it may say.

    @property
    def axes(self) -> dict[str, np.ndarray]:
        """The labels along the variables' own dimensions."""
        return {}

    @property
    def time_share(self) -> float:
        """The most time that its snapshots take, over that of the dynamics, unless the run is made for its sake.

        One with 0 gets one snapshot in each time block, and serves only the check of stationarity.
        """
        return 0.25

    @classmethod
    def suited_to(cls, rule: Rule) -> type["Observable"]:
        """Return the class that measures it under this rule, if its space has several rules."""
        return cls

    def snapshot(self, state: Array, parameters: Parameters) -> Array:
        """Return the vector of `measure`. An observable that depends on the rates overrides this."""
        return self.measure(state, parameters.rows)

    def event_sizes(self, point: Point) -> np.ndarray:
        """Return the most that one rare event can change each entry of a ladder's vector.

        That sets the error of an entry which never varied in a run. Give 0 for a constant, and for an entry that only
        normalises others. By default, an event can change a count at every row.
        """
        return np.full(self.size, float(point.rows))

    def sharpened(self, sums: np.ndarray, snapshots: np.ndarray, point: Point) -> np.ndarray:
        """Return sums by (error bin, time block, entry) with less noise, and the same stationary means."""
        return sums

    def watched(self, means: np.ndarray) -> np.ndarray:
        """Return the entries that the check of stationarity follows, if it is `monitored`."""
        return means

    def correlation_time(self, point: Point) -> float:
        """Return the time below which snapshots add little to each other. `timescales` defines it."""
        return timescales.lane_correlation_time(point)

    # What a run asks of it.

    @property
    def name(self) -> str:
        """The name of its file, which also names its sums in a checkpoint."""
        return _file_name(type(self))

    def view(self, state: Array) -> Array:
        """Return a pack's state as this observable sees it."""
        return state if self.tells_species_apart else self.rule.by_lane(state)

    def cost(self, point: Point) -> float:
        """Return the rough CPU nanoseconds for a snapshot of one pack."""
        return costs.snapshot(self.name, self.rule.space, self.pack_size).nanoseconds

    @property
    def workspace(self) -> float:
        """The bytes that a snapshot of one pack needs."""
        return costs.snapshot(self.name, self.rule.space, self.pack_size).bytes + 32 * self.size

    @property
    def pack_size(self) -> costs.PackSize:
        """The numbers on which its costs depend. Those grow with its distances or wavenumbers, if it has any."""
        labels = self.axes.get("r", self.axes.get("q", ()))
        return self.rule.size._replace(values=len(labels))


def _file_name(observable: type[Observable]) -> str:
    return observable.__module__.rpartition(".")[2]


class TwoTimes(NamedTuple):
    """A pack at a **time origin**, and at some lag after it."""

    then: Array
    now: Array
    passages: Array
    """How far its particles have got between the two, as its rule counts that. They include any counts of events."""


@dataclass(frozen=True)
class Lagged(Observable):
    """An observable that compares two times. Its snapshot is what `compare` found at all lags after one origin."""

    lags: tuple[float, ...]
    """The differences of time, rising from 0."""

    time_share = 0.5

    @property
    @abstractmethod
    def entries(self) -> int:
        """The length of the vector at one lag."""

    @abstractmethod
    def compare(self, times: TwoTimes, rows: Array) -> Array:
        """Return the float64 vector at one lag, summed over the pack's ladders."""

    @property
    def size(self) -> int:
        return len(self.lags) * self.entries

    @property
    def axes(self) -> dict[str, np.ndarray]:
        return {"lag": np.array(self.lags)}

    def cost(self, point: Point) -> float:
        return len(self.lags) * super().cost(point)

    def correlation_time(self, point: Point) -> float:
        return self.lags[-1]

    def event_sizes(self, point: Point) -> np.ndarray:
        """Return zeros. Displacements and waves are exact at lag 0, and vary at the others."""
        return np.zeros(self.size)

    def measure(self, state: Array, rows: Array) -> Array:
        """Return the vectors at all lags as one. The run hands those over in place of a state."""
        return state.ravel()

    def by_lag(self, vectors: np.ndarray) -> np.ndarray:
        """Return vectors by (..., size) as (..., lag, entry)."""
        return vectors.reshape(*vectors.shape[:-1], len(self.lags), self.entries)

    def by_entry(self, vectors: np.ndarray) -> np.ndarray:
        """Return vectors by (..., size) as (entry, ..., lag)."""
        return np.moveaxis(self.by_lag(vectors), -1, 0)


def lagged_among(observables: Sequence[Observable]) -> dict[int, Lagged]:
    """Return the lagged observables, by their places in the list."""
    return {
        place: observable for place, observable in enumerate(observables) if isinstance(observable, Lagged)
    }

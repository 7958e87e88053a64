"""All that a paused run needs in order to go on. It has no trace of the devices and processes that did the work."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jaxladder.engine.core import Packs
from jaxladder.run.estimating.measurement import Measurement, PhaseSums, Tally


class EnsembleState(NamedTuple):
    """A group's ladders, and how far they are in their current phases."""

    packs: Packs
    """By (point, pack), with states in their stored form."""
    ticks: np.ndarray
    """By (point, pack): the ticks done of the phase that the point is in."""
    sums: list[np.ndarray]
    """The sums of that phase. For each observable, by (point, error bin, part of the sum, time block, entry)."""

    def of_point(self, place: int) -> PhaseSums:
        """Return what one point has gathered in its current phase."""
        return PhaseSums([sums[place] for sums in self.sums], self.ticks[place])


class GroupState(NamedTuple):
    """A group at a pause."""

    indices: list[int]
    """For each point, its place in the sweep."""
    observables: list[str]
    """The names of the observables, in the order of their sums."""
    state_dims: tuple[str, ...]
    """The names of the dimensions of one pack's stored state."""
    records: list[dict[str, Any]]
    """For each point, its `Course.record`."""
    measured: list[Measurement | None]
    """For each point, its `Course.measured`."""
    ensemble: EnsembleState

    def widened(self, sizes: Sequence[int]) -> "GroupState":
        """Return the state with each observable's vector padded with zeros to its entry in `sizes`.

        Some files lack a last entry, the balance of lane changes, and 0 is its true mean.
        """
        measured = [_widened(measurement, sizes) if measurement else None for measurement in self.measured]
        running_sums = [_padded(sums, size) for sums, size in zip(self.ensemble.sums, sizes, strict=True)]
        return self._replace(measured=measured, ensemble=self.ensemble._replace(sums=running_sums))


class Checkpoint(NamedTuple):
    """A whole run at a pause."""

    stamp: str
    """A random text that is new at every save, so that a run can tell its own file from another run's."""
    asked: dict[str, Any]
    """As `Options.asked`."""
    groups: list[GroupState]
    """The groups that have begun."""

    @property
    def records(self) -> list[dict[str, Any]]:
        """The records of all points that have begun."""
        return [record for group in self.groups for record in group.records]


def _widened(measurement: Measurement, sizes: Sequence[int]) -> Measurement:
    pairs = zip(measurement.tallies, sizes, strict=True)
    tallies = [Tally(_padded(tally.sums, size), tally.snapshots) for tally, size in pairs]
    return replace(measurement, tallies=tallies)


def _padded(sums: np.ndarray, size: int) -> np.ndarray:
    """Return the array with zeros added along its last axis, up to this size."""
    lacking = size - sums.shape[-1]
    if not lacking:
        return sums
    widths = [(0, 0)] * (sums.ndim - 1) + [(0, lacking)]
    return np.pad(sums, widths)

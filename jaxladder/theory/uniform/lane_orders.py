"""The lanes of successive rods in equilibrium, which at a fixed pressure form a Markov chain.

Rods of one lane keep the distance 1, and those of different lanes the **contact**.
A gap **stays** if it joins two particles of one lane. It is then longer by 1 - c, where c is the contact, and at the
pressure P that costs it the factor exp(-P (1 - c)). Each particle in lane u weighs exp(potential). Lane u is 0.
"""

import math
from typing import NamedTuple, Self

import numpy as np
from scipy.special import expit

_NEGLIGIBLE = 1e-100


class Stretch(NamedTuple):
    """The distribution of the number j of staying gaps, among some successive gaps."""

    gaps: int
    least: int
    """The first j that is not negligible."""
    chances: np.ndarray
    """By (lane of the first particle, j - `least`)."""

    @property
    def stays(self) -> np.ndarray:
        """The values of j."""
        return self.least + np.arange(self.chances.shape[1])

    @property
    def last_lanes(self) -> np.ndarray:
        """The lane of the last particle, in the shape of `chances`. Each gap that does not stay changes the lane."""
        return (np.arange(2)[:, None] + self.gaps - self.stays) % 2

    def chances_at(self, first_lanes: np.ndarray, stays: np.ndarray) -> np.ndarray:
        """Return the chances for any first lanes and values of j."""
        places = stays - self.least
        is_kept = (places >= 0) & (places < self.chances.shape[1])
        return np.where(is_kept, self.chances[first_lanes, np.where(is_kept, places, 0)], 0)

    def followed_by(self, other: "Stretch") -> "Stretch":
        """Return the stretch of this one's gaps and then the other's. Nothing is subtracted, so no digit is lost."""
        joined = np.zeros((2, self.chances.shape[1] + other.chances.shape[1] - 1))
        last_lanes = self.last_lanes
        for first_lane, middle_lane in np.ndindex(2, 2):
            to_middle = np.where(last_lanes[first_lane] == middle_lane, self.chances[first_lane], 0)
            joined[first_lane] += np.convolve(to_middle, other.chances[middle_lane])
        first, last = np.flatnonzero(joined.max(axis=0) > _NEGLIGIBLE)[[0, -1]]
        return Stretch(self.gaps + other.gaps, self.least + other.least + first, joined[:, first : last + 1])

    def repeated(self, times: int) -> "Stretch":
        """Return the stretch that consists of so many copies of this one."""
        if not times:
            return Stretch(0, 0, np.ones((2, 1)))
        half = self.repeated(times // 2)
        doubled = half.followed_by(half)
        return doubled.followed_by(self) if times % 2 else doubled


class LaneChain(NamedTuple):
    """The Markov chain of the lanes, on the infinite ring."""

    shares: np.ndarray
    """The fraction of the particles in each lane."""
    one_gap: Stretch

    @classmethod
    def of(cls, cost_of_staying: float, potential: float) -> Self:
        """Return the chain for P (1 - c) = `cost_of_staying`.

        Its transfer matrix has 1 off the diagonal. On it is exp(-P (1 - c) + potential / 2) for lane u, and the same
        with the opposite potential for lane d.
        """
        staying = np.exp(-cost_of_staying + np.array([potential, -potential]) / 2)
        # The leading eigenvector is (exp(tilt), 1).
        tilt = math.asinh((staying[0] - staying[1]) / 2)
        changing = np.exp([-tilt, tilt])
        weights = np.column_stack([changing, staying])
        chances = weights / weights.sum(axis=1, keepdims=True)
        return cls(expit(np.array([2 * tilt, -2 * tilt])), Stretch(1, 0, chances))

    @property
    def chance_of_staying(self) -> float:
        """The fraction of the gaps that stay."""
        return float(self.shares @ self.one_gap.chances[:, 1])

"""The functions that can be fitted, each with the part of the curve that it describes."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy.special import exprel

from jaxladder.analysis.tails.curve import Curve, NoFit, group_means, log_groups

GROUPS = 8
"""Few enough that 16 blocks can tell their covariance."""
CELL_RATIO = 2 ** (1 / 3)
NEAREST = 3
"""Closer than this, h shows the hard cores."""
SIGNIFICANT = 3
CLEAR = 5
"""Both in standard errors."""

_CROSSING_RANGE = 1.3
_NEAREST_TO_CROSSING = 0.9
_LEAST_PEAKS = 4


class PowerLaw:
    """A r^-phi. A form's shape has no amplitude, and `row` names a sample."""

    exponents: ClassVar[tuple[str, ...]] = ("phi",)
    least_ratio: ClassVar[float] = 2
    """The least ratio of an automatic window's end to its start."""
    is_long_range: ClassVar[bool] = True
    """Whether it describes what is left of h once the exponential terms have ended."""

    def __init__(self, curve: Curve) -> None:
        self.curve = curve
        self.reach = math.inf

    def shape(self, r: np.ndarray, exponents: np.ndarray, row: int) -> np.ndarray:
        return r ** -exponents[0]

    def far_mean(self, exponents: np.ndarray) -> float:
        """The mean of the shape over the range in which the plateau was read."""
        if self.curve.far is None:
            return 0.0
        (low, high), rise = self.curve.far, 1 - exponents[0]
        return low**rise * math.log(high / low) * exprel(rise * math.log(high / low)) / (high - low)

    def guess(self, r: np.ndarray, logs: np.ndarray) -> list[float]:
        return [-np.polyfit(np.log(r), logs, 1)[0]]

    def select(self, low: float, high: float) -> tuple[np.ndarray, np.ndarray]:
        """The bins to fit, and a matrix that takes the means of groups of them."""
        bins = self.curve.between(low, high)
        if self.curve.binned:
            return bins, _mean_matrix(log_groups(self.curve.r[bins], GROUPS), len(bins))
        # Weights of 1, 2, 1 on neighbouring sites cancel most of the lattice's alternation.
        inner = self.curve.r[bins[1:-1]]
        means = _mean_matrix(log_groups(inner, GROUPS), len(inner))
        return bins, np.mean([np.pad(means, ((0, 0), (k, 2 - k))) for k in (0, 1, 1, 2)], axis=0)

    def results(self, exponents: np.ndarray) -> dict[str, np.ndarray]:
        """Samples by name."""
        return dict(zip(self.exponents, exponents.T, strict=True))

    def signal(self) -> tuple[float, float]:
        """The longest stretch in ln r over which h stands out of the noise with one sign."""
        found = self._stretches(self.curve.length / 4)
        stretches = [(low, high) for sign, low, high in found if sign > 0 or self.curve.far]
        if not stretches:
            raise NoFit(f"h does not stand {SIGNIFICANT} standard errors out of the noise past r = {NEAREST}")
        return max(stretches, key=lambda ends: ends[1] / ends[0])

    def _stretches(self, limit: float) -> Iterator[tuple[float, float, float]]:
        bins = self.curve.between(NEAREST, limit)
        if not len(bins):
            return
        r = self.curve.r[bins]
        firsts = log_groups(r, math.ceil(math.log(r[-1] / r[0], CELL_RATIO)) or 1)
        significance = self.curve.significance(group_means(self.curve.h[:, bins], firsts))
        signs, ends = (
            np.sign(significance) * (abs(significance) >= SIGNIFICANT),
            np.append(firsts[1:], len(r)),
        )
        for cells in np.split(np.arange(len(signs)), np.flatnonzero(np.diff(signs)) + 1):
            if signs[cells[0]]:
                yield signs[cells[0]], r[firsts[cells[0]]], r[ends[cells[-1]] - 1]


class PaperForm(PowerLaw):
    """A r^-phi (1 - r / r*)^psi, where r* is the zero of h and no free parameter."""

    exponents = ("phi", "psi")

    def __init__(self, curve: Curve) -> None:
        super().__init__(curve)
        # Where the plateau was read, h less its mean there changes sign whatever the tail.
        stretches = list(self._stretches(curve.far[0] if curve.far else curve.length / 2))
        positive = max((each for each in stretches if each[0] > 0), key=lambda s: s[2] / s[1], default=None)
        negative = positive and next(
            (each for each in stretches if each[0] < 0 and each[1] > positive[2]), None
        )
        if not (positive and negative):
            hint = (
                "use a larger r_max or a longer run"
                if curve.far is None
                else "the paper's h is raw, so use raw=True"
            )
            raise NoFit(f"h has no clear change from positive to negative, which this form needs; {hint}")
        self._positive, self.zero = positive[1:], np.array([math.sqrt(positive[2] * negative[1])])
        for _ in range(3):
            self.zero = self._zero_near(self.zero[0])
        self.reach = _NEAREST_TO_CROSSING * self.zero[0]

    def shape(self, r: np.ndarray, exponents: np.ndarray, row: int) -> np.ndarray:
        return r ** -exponents[0] * np.maximum(1 - r / self.zero[row], 1e-9) ** exponents[1]

    def far_mean(self, exponents: np.ndarray) -> float:
        return 0.0

    def guess(self, r: np.ndarray, logs: np.ndarray) -> list[float]:
        return [*super().guess(r, logs - np.log1p(-r / self.zero[0])), 1.0]

    def results(self, exponents: np.ndarray) -> dict[str, np.ndarray]:
        return {**super().results(exponents), "r_star": self.zero}

    def signal(self) -> tuple[float, float]:
        return self._positive

    def _zero_near(self, centre: float) -> np.ndarray:
        """The zero of a parabola in ln r, since the first sign change of noisy bins would come too early."""
        spare = 2 * self.curve.width
        bins = self.curve.between(
            min(centre / _CROSSING_RANGE, centre - spare), max(centre * _CROSSING_RANGE, centre + spare)
        )
        if len(bins) >= 3:
            bend, slope, value = np.polyfit(np.log(self.curve.r[bins] / centre), self.curve.h[:, bins].T, 2)
            if (slope < 0).all() and ((discriminant := slope**2 - 4 * bend * value) > 0).all():
                return centre * np.exp(np.clip(2 * value / (np.sqrt(discriminant) - slope), -1, 1))
        raise NoFit(f"the zero of h near r = {centre:.3g} is lost in the noise; run longer")


class Envelope(PowerLaw):
    """A exp(-r / xi), through the peaks of abs(h) if h oscillates, and else through all of it."""

    exponents = ("xi",)
    least_ratio = 1.5
    is_long_range = False

    def shape(self, r: np.ndarray, exponents: np.ndarray, row: int) -> np.ndarray:
        """The parameter is 1 / xi, in which the fit is nearer to linear."""
        return np.exp(-r * exponents[0])

    def far_mean(self, exponents: np.ndarray) -> float:
        return 0.0

    def guess(self, r: np.ndarray, logs: np.ndarray) -> list[float]:
        return [-np.polyfit(r, logs, 1)[0]]

    @cached_property
    def _peaks(self) -> np.ndarray:
        from scipy.signal import find_peaks  # It is slow to import.

        h, least = self.curve.h[0], CLEAR * self.curve.jackknife.error(self.curve.h)
        return np.concatenate([find_peaks(sign * h, height=0, prominence=least)[0] for sign in (1, -1)])

    def select(self, low: float, high: float) -> tuple[np.ndarray, np.ndarray]:
        h, bins = self.curve.h[0], self.curve.between(low, high)
        if len(peaks := np.intersect1d(self._peaks, bins)) >= _LEAST_PEAKS:
            bins, signs = peaks, np.sign(h[peaks])
        else:
            signs = np.full(len(bins), np.sign(h[bins].sum()))
        firsts = np.unique(np.arange(GROUPS) * len(bins) // GROUPS)[: len(bins)]
        return bins, _mean_matrix(firsts, len(bins)) * signs[None]

    def results(self, exponents: np.ndarray) -> dict[str, np.ndarray]:
        return {"xi": 1 / exponents[:, 0]}

    def signal(self) -> tuple[float, float]:
        """Up to the first wide gap between the bins that stand clear of the noise."""
        bins = self.curve.between(NEAREST, self.curve.length / 4)
        clear = self.curve.r[bins][abs(self.curve.significance(self.curve.h[:, bins])) >= CLEAR]
        if not len(clear):
            raise NoFit(f"h does not stand {CLEAR} standard errors out of the noise past r = {NEAREST}")
        return clear[0], clear[np.argmax(np.diff(clear, append=math.inf) > np.maximum(2, clear / 4))]


def _mean_matrix(firsts: np.ndarray, bins: int) -> np.ndarray:
    members = (
        np.searchsorted(firsts, np.arange(bins), side="right")[None] - 1 == np.arange(len(firsts))[:, None]
    )
    return members / members.sum(axis=1, keepdims=True)


FORMS = {"power": PowerLaw, "paper": PaperForm, "exponential": Envelope}

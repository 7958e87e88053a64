"""The **forms**: the functions that can be fitted to h, each with the part of the curve that it describes.

A form is an amplitude times a **shape**, which depends on one or two exponents. window.py does the fitting.
"""

import math
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np
from scipy.special import exprel

from jaxladder.analysis.tails.curve import Curve, NoFit, log_groups
from jaxladder.analysis.tails.stretches import SIGNIFICANT, crossing_of, stretches_of

GROUPS = 8
"""A window's bins are averaged into so many groups. They are few enough that 16 blocks can tell their covariance."""
CLEAR = 5
"""The standard errors by which a value must differ from 0 to be beyond doubt."""

_NEAREST_TO_CROSSING = 0.9
_LEAST_PEAKS = 4


class Selection(NamedTuple):
    """The data that a form takes from a window."""

    bins: np.ndarray
    """Indices into the curve's r."""
    groups: np.ndarray
    """A matrix by (group, bin), which takes the means that are fitted."""


class PowerLaw:
    """The form A r^-phi. The other forms replace some of its methods."""

    exponents: ClassVar[tuple[str, ...]] = ("phi",)
    """The names of the fitted exponents. The first is the main result."""
    estimates: ClassVar[tuple[str, ...]] = ("phi",)
    """The names of all that `results` gives."""
    least_ratio: ClassVar[float] = 2
    """The least ratio of an automatic window's end to its start."""
    is_long_range: ClassVar[bool] = True
    """Whether it describes what is left of h once the exponential terms have ended."""

    def __init__(self, curve: Curve) -> None:
        self.curve = curve
        self.reach = math.inf
        """The greatest r at which the form can be fitted."""

    def shape(self, r: np.ndarray, exponents: np.ndarray, row: int) -> np.ndarray:
        """Return the form without its amplitude, for one row of the jackknife."""
        return r ** -exponents[0]

    def far_mean(self, exponents: np.ndarray) -> float:
        """Return the mean of the shape over the curve's far range, in which the plateau was read."""
        if self.curve.far is None:
            return 0.0
        low, high = self.curve.far
        if not self.curve.is_pair_function:
            # Its r may be few and unevenly spaced, so that their mean is no integral.
            far_nodes = self.curve.nodes[:, self.curve.between(low, high)]
            return float(self.shape(far_nodes, exponents, 0).mean())
        # The integral is (high^p - low^p) / p with p = 1 - phi. With exprel(x) = (e^x - 1) / x, it holds at p = 0 too.
        power = 1 - exponents[0]
        log_ratio = math.log(high / low)
        return low**power * log_ratio * exprel(power * log_ratio) / (high - low)

    def guess(self, r: np.ndarray, log_h: np.ndarray) -> list[float]:
        """Return the exponents from which a fit starts."""
        slope, _ = np.polyfit(np.log(r), log_h, 1)
        return [-slope]

    def select(self, low: float, high: float) -> Selection:
        """Return the bins from `low` to `high`, in groups of equal width in ln r."""
        bins = self.curve.between(low, high)
        if self.curve.binned:
            return Selection(bins, _mean_matrix(log_groups(self.curve.r[bins], GROUPS), len(bins)))
        # On a lattice, h(r) is first replaced by (h(r - 1) + 2 h(r) + h(r + 1)) / 4. That cancels most of its
        # alternation between even and odd r, and leaves the window's two ends without a value of their own.
        inner_r = self.curve.r[bins[1:-1]]
        means = _mean_matrix(log_groups(inner_r, GROUPS), len(inner_r))
        one_before = np.pad(means, ((0, 0), (0, 2)))
        centred = np.pad(means, ((0, 0), (1, 1)))
        one_after = np.pad(means, ((0, 0), (2, 0)))
        return Selection(bins, np.mean([one_before, centred, centred, one_after], axis=0))

    def results(self, exponents: np.ndarray) -> dict[str, np.ndarray]:
        """Return samples of each of the `estimates`, from the fitted exponents by (row, exponent)."""
        return dict(zip(self.exponents, exponents.T, strict=True))

    def signal(self) -> tuple[float, float]:
        """Return the ends of the **signal**, the longest stretch in ln r over which h stands out of the noise."""
        curve = self.curve
        stretches = stretches_of(curve, curve.length / 4)
        if curve.keeps_offset:
            # A negative stretch is then the plateau, and no tail.
            stretches = [stretch for stretch in stretches if stretch.sign > 0]
        if not stretches:
            raise NoFit(
                f"{curve.described} does not stand {SIGNIFICANT} standard errors out of the noise "
                f"past r = {curve.nearest}"
            )
        longest = max(stretches, key=lambda stretch: stretch.ratio)
        return longest.start, longest.end


class PaperForm(PowerLaw):
    """The form A r^-phi (1 - r / r*)^psi, where r* is the zero of h and no free parameter."""

    exponents = ("phi", "psi")
    estimates = ("phi", "psi", "r_star")

    def __init__(self, curve: Curve) -> None:
        super().__init__(curve)
        self._positive_stretch, self._r_star = crossing_of(curve)
        self.reach = _NEAREST_TO_CROSSING * self._r_star[0]

    def shape(self, r: np.ndarray, exponents: np.ndarray, row: int) -> np.ndarray:
        return r ** -exponents[0] * np.maximum(1 - r / self._r_star[row], 1e-9) ** exponents[1]

    def far_mean(self, exponents: np.ndarray) -> float:
        return 0.0

    def guess(self, r: np.ndarray, log_h: np.ndarray) -> list[float]:
        """Return psi = 1, and the phi that goes with it."""
        log_of_power_law = log_h - np.log1p(-r / self._r_star[0])
        return [*super().guess(r, log_of_power_law), 1.0]

    def results(self, exponents: np.ndarray) -> dict[str, np.ndarray]:
        return {**super().results(exponents), "r_star": self._r_star}

    def signal(self) -> tuple[float, float]:
        return self._positive_stretch.start, self._positive_stretch.end


class Envelope(PowerLaw):
    """The form A exp(-r / xi), through the peaks of abs(h) if h oscillates, and else through all of it.

    The fitted exponent is 1 / xi, in which the fit is nearer to linear.
    """

    exponents = ("xi",)
    estimates = ("xi",)
    least_ratio = 1.5
    is_long_range = False

    def shape(self, r: np.ndarray, exponents: np.ndarray, row: int) -> np.ndarray:
        return np.exp(-r * exponents[0])

    def far_mean(self, exponents: np.ndarray) -> float:
        return 0.0

    def guess(self, r: np.ndarray, log_h: np.ndarray) -> list[float]:
        slope, _ = np.polyfit(r, log_h, 1)
        return [-slope]

    def select(self, low: float, high: float) -> Selection:
        """Return the peaks or else all bins, in groups of equally many. The signs in the groups make h positive."""
        h = self.curve.h[0]
        bins = self.curve.between(low, high)
        peaks = np.intersect1d(self._peaks, bins)
        if len(peaks) >= _LEAST_PEAKS:
            bins = peaks
            signs = np.sign(h[peaks])
        else:
            signs = np.full(len(bins), np.sign(h[bins].sum()))
        # With fewer bins than groups, each bin is a group, and without bins there is none.
        firsts = np.unique(np.arange(GROUPS) * len(bins) // GROUPS)[: len(bins)]
        return Selection(bins, _mean_matrix(firsts, len(bins)) * signs[None])

    def results(self, exponents: np.ndarray) -> dict[str, np.ndarray]:
        return {"xi": 1 / exponents[:, 0]}

    def signal(self) -> tuple[float, float]:
        """Return the first r at which h stands clear of the noise, and the last before a wide gap between such r."""
        curve = self.curve
        bins = curve.between(curve.nearest, curve.length / 4)
        is_clear = abs(curve.significance(curve.h[:, bins])) >= CLEAR
        clear_r = curve.r[bins][is_clear]
        if not len(clear_r):
            raise NoFit(
                f"{curve.described} does not stand {CLEAR} standard errors out of the noise past r = {curve.nearest}"
            )
        step: float = curve.traits.interaction_range
        if not curve.is_pair_function:
            step = max(step, curve.width)
        gap_after = np.diff(clear_r, append=math.inf)
        is_wide = gap_after > np.maximum(2 * step, clear_r / 4)
        return clear_r[0], clear_r[is_wide][0]

    @cached_property
    def _peaks(self) -> np.ndarray:
        """The indices of the positive maxima and negative minima of h that stand clear of their surroundings."""
        from scipy.signal import find_peaks  # It is slow to import.

        h = self.curve.h[0]
        least_prominence = CLEAR * self.curve.jackknife.error(self.curve.h)
        maxima, _ = find_peaks(h, height=0, prominence=least_prominence)
        minima, _ = find_peaks(-h, height=0, prominence=least_prominence)
        return np.concatenate([maxima, minima])


def _mean_matrix(firsts: np.ndarray, bins: int) -> np.ndarray:
    """Return the matrix by (group, bin) that takes the means of groups which begin at these indices."""
    group_of_bin = np.searchsorted(firsts, np.arange(bins), side="right") - 1
    is_member = group_of_bin[None] == np.arange(len(firsts))[:, None]
    return is_member / is_member.sum(axis=1, keepdims=True)


FORMS: dict[str, type[PowerLaw]] = {"power": PowerLaw, "paper": PaperForm, "exponential": Envelope}

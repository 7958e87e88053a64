"""One point's h(r), or another variable along r, less the plateau that it ends on.

If a ring holds a fixed number N of particles, an excess near one of them must be missing elsewhere. At large r, h
therefore ends on a plateau near -S(0) / N, and not on 0. That **offset** can hide the tail. It is estimated as the mean
of h over a **far range** of r, which is one of these:

- The outer half of the measured range.
- All of the ring that was not measured. The **sum rule** gives the mean there: each particle has N - 1 others, so

      sum of h(r) over r = 1 ... L - 1  =  1 - L / N,

  and in the continuum the integral of h is -L / N. This holds for any number of lanes, but only if they are equally
  full, since h is the plain mean of the g. And no two particles may share a column, since h leaves out r = 0.

The sum rule is the less noisy. It is used where it holds, unless h was measured to L/4 or beyond. A fit of a power law
takes its own tail off the mean over the far range.

What a fixed N really fixes is the total of H, the correlation of all particles whatever their lanes. If lane a holds
the share w_a of them, and a column holds c ordered pairs of particles on average, then

    H(r) = sum over a and b of w_a w_b g_ab(r) - 1,      sum of H(r) over r = 1 ... L - 1  =  1 - L / N - c (L / N)^2.

With m lanes of unequal densities rho_a, whose sum is n, the plateau of h is -(S(0) / N) (sum of d ln rho_a / d ln n)^2
/ m^2. The fit does not use this formula.

Where no number of particles is conserved, there is no plateau, and the offset is 0. plateaus.py says what of all this
holds for the other variables.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from jaxladder.analysis.jackknife import LEAST_ERROR, Jackknife, Joint
from jaxladder.analysis.tails.plateaus import is_h, is_pair_function, plateau_of
from jaxladder.analysis.traits import Traits, traits_of

_GAUSS_NODES = np.array([[-0.5], [0.5]]) / math.sqrt(3)
"""The two places in a bin of width 1 whose mean is the best estimate of a mean over the bin."""


class NoFit(Exception):
    """An exception whose text says why the data give no number."""


@dataclass(frozen=True)
class Curve:
    """A variable along r at one point, as samples of a jackknife (jackknife.py)."""

    name: str
    """The variable's."""
    r: np.ndarray
    width: float
    """The spacing of r, or the least one."""
    binned: bool
    """Whether r are the centres of bins, and not the distances between sites."""
    length: float
    traits: Traits
    jackknife: Jackknife | Joint
    h: np.ndarray
    """Samples of the variable less `far_mean`, by (row, r)."""
    far: tuple[float, float] | None
    """The ends of the far range, or None if only the variable's limit was taken off."""
    far_mean: np.ndarray
    """Samples of the variable's mean over the far range, or its limit if there is none."""
    keeps_offset: bool
    """Whether h has a plateau that was not taken off."""
    is_pair_function: bool
    """Whether it is h or a g. Only their bins are known to be evenly spaced, and about equally noisy."""
    is_h: bool
    """Whether it is h, but for a constant."""

    @classmethod
    def of_point(cls, point: xr.Dataset, raw: bool, long_range: float = 1 / 4, name: str = "h") -> "Curve":
        """Return a variable's curve, from a result with one point. A `raw` one keeps its offset.

        The sum rule is used if it holds, and h was measured to less than `long_range` x L.
        """
        traits = traits_of(point)
        jackknife = Jackknife(point)
        plateau = plateau_of(point, name, traits, raw)
        h = jackknife.samples(name) - plateau.limit
        r = point["r"].values.astype(float)
        width = spacing(point, name)
        length = point["length"].item()
        binned = is_binned(point)
        end = r[-1] + width / 2

        if raw or not plateau.needs_estimate:
            far = None
            far_mean = np.zeros(len(h))
        elif end < long_range * length and plateau.obeys_sum_rule and _has_all_near_bins(r, width):
            far = (end, length / 2)
            on_whole_ring = (0 if binned else 1) - length / point["particles"].item()
            measured_both_ways = 2 * width * h.sum(axis=1)
            far_mean = (on_whole_ring - measured_both_ways) / (length - 2 * end)
        else:
            is_outer = r > end / 2
            far = (r[is_outer][0] - width / 2, end)
            far_mean = h[:, is_outer].mean(axis=1)
        return cls(
            name=name,
            r=r,
            width=width,
            binned=binned,
            length=length,
            traits=traits,
            jackknife=jackknife,
            h=h - far_mean[:, None],
            far=far,
            far_mean=plateau.limit + far_mean,
            keeps_offset=raw and plateau.needs_estimate,
            is_pair_function=is_pair_function(point, name),
            is_h=is_h(point, name),
        )

    @property
    def described(self) -> str:
        """What a message calls `h`."""
        return "h" if self.name == "h" else f"{self.name} less its offset"

    @cached_property
    def nodes(self) -> np.ndarray:
        """The places at which a function is averaged to give each bin's value, by (node, bin)."""
        return self.r[None] + self.width * _GAUSS_NODES if self.binned else self.r[None]

    @property
    def nearest(self) -> int:
        """The least r that a fit uses unless it is told to. Closer than this, h shows the particles' hard cores."""
        return 3 * self.traits.interaction_range

    def between(self, low: float, high: float) -> np.ndarray:
        """Return the indices of the r from `low` to `high`, both included."""
        return np.flatnonzero((self.r >= low * (1 - 1e-12)) & (self.r <= high * (1 + 1e-12)))

    def significance(self, samples: np.ndarray) -> np.ndarray:
        """Return a value divided by its standard error."""
        return samples[0] / np.maximum(self.jackknife.error(samples), LEAST_ERROR)


def is_binned(result: xr.Dataset) -> bool:
    """Return whether a result's r are the centres of bins, and not the distances between sites."""
    return result.attrs["model"] == "continuum"


def spacing(result: xr.Dataset, name: str) -> float:
    """Return the least distance between two of a variable's r. The result must have no other r."""
    if is_pair_function(result, name):
        return float(result.attrs["bin_width"])
    return float(np.diff(result["r"].values).min())


def log_groups(r: np.ndarray, count: int) -> np.ndarray:
    """Cut r into up to `count` groups of about equal width in ln r, and return the first index of each."""
    if len(r) <= count:
        return np.arange(len(r))
    lower_edges = np.geomspace(r[0], r[-1], count + 1)[:-1]
    firsts = np.searchsorted(r, lower_edges * (1 - 1e-12))
    # No group may be empty, so each is pushed out until it begins at least one index after the group before it.
    groups = np.arange(count)
    return groups + np.maximum.accumulate(firsts - groups)


def group_means(values: np.ndarray, firsts: np.ndarray) -> np.ndarray:
    """Return the means along the last axis, over groups that begin at these indices."""
    group_sizes = np.diff(firsts, append=values.shape[-1])
    return np.add.reduceat(values, firsts, axis=-1) / group_sizes


def _has_all_near_bins(r: np.ndarray, width: float) -> bool:
    """Return whether r runs from contact on without gaps. A user may have dropped some."""
    has_no_gaps = np.allclose(r, r[0] + width * np.arange(len(r)))
    return bool(has_no_gaps and r[0] <= width)

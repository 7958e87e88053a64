"""The jackknife, which gives an error to any smooth function of a result's means.

The function is computed from the means over all blocks, and again with each block left out in turn. The scatter of
those values gives the error.

Throughout this package, **samples** are an array of such values, with one more row than there are blocks. Row 0 comes
from all blocks and is the estimate. Row i lacks the i-th block. Arithmetic on samples, row by row, gives samples again:

    jackknife = Jackknife(run)
    ratio = jackknife.samples("j_d") / jackknife.samples("j_u")
    estimate = ratio[0]
    error = jackknife.error(ratio)
"""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import xarray as xr

from jaxladder.analysis.errors import standard_error, with_axes_of
from jaxladder.analysis.stationarity import CORRELATED_RELAXATION_TIMES

LEAST_ERROR = 1e-14
"""What stands in for an error of 0 in a division."""


class BlockLayout(NamedTuple):
    """How a result's blocks depend on each other."""

    series: int
    """The number of independent series into which the blocks fall, one series after the other."""
    window: int
    """How far apart two blocks of a series can be and still be correlated."""


def has_time_blocks(result: xr.Dataset) -> bool:
    """Return whether its blocks are stretches of time, and not independent groups of ladders."""
    return result.attrs.get("errors_from", "packs") != "packs"


def block_layout(result: xr.Dataset) -> BlockLayout:
    """Return a layout that is safe for all points of a result."""
    attrs = result.attrs
    weights = result["block_weight"].variable
    is_used = weights > 0
    blocks = is_used.sum("block")
    most_blocks = int(blocks.max())
    if not has_time_blocks(result) or not most_blocks:
        return BlockLayout(series=most_blocks, window=0)

    kept_share = weights.sum("block")  # It is below 1 if the user has selected some blocks.
    if "block_window" in attrs:
        window = attrs["block_window"]
    else:
        block_time = result["measured_time"].variable * attrs["packs"] * kept_share / blocks.where(blocks > 0)
        windows = CORRELATED_RELAXATION_TIMES * result["relaxation_time"].variable / block_time
        window = float(windows.where(blocks > 0, 0).max(skipna=False))

    # Where it is not known which pack a block came from, all blocks count as one series.
    is_pack_by_pack = attrs["method"] != "merge" and is_used.all() and most_blocks % attrs["packs"] == 0
    is_whole = (kept_share > 1 - 1e-9).all()
    series = attrs["packs"] if is_pack_by_pack and is_whole else 1
    return BlockLayout(series, math.ceil(min(most_blocks, window)))


@dataclass(frozen=True)
class Jackknife:
    """The jackknife over the blocks of a result with one point. Blocks without weight get no row."""

    point: xr.Dataset

    @cached_property
    def weights(self) -> np.ndarray:
        """The share of each block that has a row. They add up to 1."""
        weights = self.point["block_weight"].values[self._is_used]
        return weights / weights.sum()

    @property
    def effective_blocks(self) -> float:
        """The number of equal blocks that would give as good a mean."""
        return 1 / float((self.weights**2).sum())

    def samples(self, name: str) -> np.ndarray:
        """Return the samples of one of the result's variables."""
        blocks = self.point[f"{name}_blocks"].transpose("block", ...).values[self._is_used]
        weights = with_axes_of(blocks, self.weights)
        mean = (weights * blocks).sum(axis=0)
        means_of_the_others = (mean - weights * blocks) / (1 - weights)
        return np.concatenate([mean[None], means_of_the_others])

    def error(self, samples: np.ndarray) -> np.ndarray:
        """Return the standard error of row 0."""
        weights = self.weights.reshape(self._layout.series, -1)
        deviations = self._deviations(samples).reshape(weights.shape + samples.shape[1:])
        return standard_error(deviations, weights, self._layout.window)

    def covariance(self, samples: np.ndarray) -> np.ndarray:
        """Return the covariance matrix of a vector, from its samples."""
        deviations = self._deviations(samples)
        residuals = self.weights[:, None] * (deviations - self.weights @ deviations)
        covariance = residuals.T @ residuals / (1 - 1 / self.effective_blocks)
        varies = covariance.diagonal() > 0
        if self._layout.window and varies.any():
            # Correlated time blocks scale the whole matrix as they scale its diagonal, on average.
            covariance *= np.mean(self.error(samples)[varies] ** 2 / covariance.diagonal()[varies])
        return covariance

    def blocks(self, samples: np.ndarray) -> np.ndarray:
        """Return the block means that would give these samples, to first order. Those without weight are NaN."""
        deviations = self._deviations(samples)
        blocks = np.full((len(self._is_used), *samples.shape[1:]), np.nan)
        blocks[self._is_used] = samples[0] + deviations - np.tensordot(self.weights, deviations, 1)
        return blocks

    def bias(self, samples: np.ndarray) -> np.ndarray:
        """Return how far the function's curvature shifts row 0."""
        return -np.tensordot(self.weights, self._deviations(samples), 1)

    def _deviations(self, samples: np.ndarray) -> np.ndarray:
        """Return what each block alone would give, less what all give, to first order.

        Leaving out a block with the share w moves the value by -w / (1 - w) times that deviation.
        """
        return (samples[0] - samples[1:]) * with_axes_of(samples, 1 / self.weights - 1)

    @cached_property
    def _layout(self) -> BlockLayout:
        return block_layout(self.point)

    @cached_property
    def _is_used(self) -> np.ndarray:
        return self.point["block_weight"].values > 0


@dataclass(frozen=True)
class Joint:
    """A jackknife for functions of several independent results, its **parts**.

    Row 0 of its samples comes from all blocks of all parts. Then follows a row for each block of the first part, a row
    for each block of the second, and so on. So each row lacks one block of one part.
    """

    parts: tuple[Jackknife, ...]

    @property
    def effective_blocks(self) -> float:
        """The least that any part has."""
        return min(part.effective_blocks for part in self.parts)

    def widened(self, part: int, samples: np.ndarray) -> np.ndarray:
        """Return one part's samples as joint ones. In the rows of the other parts they keep their value of row 0."""
        row_count = self._rows_by_part[-1][-1] + 1
        source_rows = np.zeros(row_count, int)
        source_rows[self._rows_by_part[part]] = np.arange(len(samples))
        return samples[source_rows]

    def error(self, samples: np.ndarray) -> np.ndarray:
        """Return the standard error of row 0. The parts' variances add up."""
        parts_and_rows = zip(self.parts, self._rows_by_part, strict=True)
        variances = [part.error(samples[rows]) ** 2 for part, rows in parts_and_rows]
        return np.sqrt(np.sum(variances, axis=0))

    def covariance(self, samples: np.ndarray) -> np.ndarray:
        """Return the covariance matrix of a vector, from its samples."""
        parts_and_rows = zip(self.parts, self._rows_by_part, strict=True)
        return np.sum([part.covariance(samples[rows]) for part, rows in parts_and_rows], axis=0)

    @cached_property
    def _rows_by_part(self) -> list[np.ndarray]:
        """The rows of each part: row 0, and those that lack one of its blocks."""
        block_counts = [len(part.weights) for part in self.parts]
        edges = np.cumsum([1, *block_counts])
        return [np.append(0, np.arange(first, end)) for first, end in pairwise(edges)]

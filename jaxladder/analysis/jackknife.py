"""Errors of any smooth function of a result's means, by leaving out one block at a time."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import xarray as xr

from jaxladder.analysis.errors import spread, standard_error
from jaxladder.analysis.stationarity import CORRELATED_RELAXATION_TIMES


def series_of(result: xr.Dataset) -> tuple[int, int]:
    """Into how many series of time blocks its blocks fall, and how far apart those can be correlated, at any point."""
    attrs, weights = result.attrs, result["block_weight"].variable
    used = weights > 0
    blocks = used.sum("block")
    most = int(blocks.max())
    if attrs.get("errors_from", "packs") == "packs" or not most:
        return most, 0
    kept = weights.sum("block")  # Below 1 if the user selected some blocks.
    if "block_window" in attrs:
        reach = attrs["block_window"]
    else:
        block_time = result["measured_time"].variable * attrs["packs"] * kept / blocks.where(blocks > 0)
        reaches = CORRELATED_RELAXATION_TIMES * result["relaxation_time"].variable / block_time
        reach = float(reaches.where(blocks > 0, 0).max(skipna=False))
    in_order = attrs["method"] != "merge" and used.all() and most % attrs["packs"] == 0
    return attrs["packs"] if in_order and (kept > 1 - 1e-9).all() else 1, math.ceil(min(most, reach))


@dataclass(frozen=True)
class Jackknife:
    """Samples have one more row than there are blocks: row 0 is from all blocks, and row i lacks block i."""

    point: xr.Dataset

    @cached_property
    def weights(self) -> np.ndarray:
        weights = self.point["block_weight"].values[self._used]
        return weights / weights.sum()

    @property
    def effective_blocks(self) -> float:
        return 1 / float((self.weights**2).sum())

    def samples(self, name: str) -> np.ndarray:
        blocks = self.point[f"{name}_blocks"].transpose("block", ...).values[self._used]
        weights = spread(self.weights, blocks)
        mean = (weights * blocks).sum(axis=0)
        return np.concatenate([mean[None], (mean - weights * blocks) / (1 - weights)])

    def error(self, samples: np.ndarray) -> np.ndarray:
        series, window = self._series
        weights = self.weights.reshape(series, -1)
        return standard_error(
            self._deviations(samples).reshape(weights.shape + samples.shape[1:]), weights, window
        )

    def covariance(self, samples: np.ndarray) -> np.ndarray:
        """A vector's covariance matrix. Correlated time blocks scale all of it as they scale its diagonal."""
        deviations = self._deviations(samples)
        scaled = self.weights[:, None] * (deviations - self.weights @ deviations)
        found = scaled.T @ scaled / (1 - 1 / self.effective_blocks)
        if self._series[1] and (varying := found.diagonal() > 0).any():
            found *= np.mean(self.error(samples)[varying] ** 2 / found.diagonal()[varying])
        return found

    def blocks(self, samples: np.ndarray) -> np.ndarray:
        """Block means that have these samples, to first order. Those without weight are NaN."""
        deviations = self._deviations(samples)
        found = np.full((len(self._used), *samples.shape[1:]), np.nan)
        found[self._used] = samples[0] + deviations - np.tensordot(self.weights, deviations, 1)
        return found

    def bias(self, samples: np.ndarray) -> np.ndarray:
        """How far the function's curvature shifts row 0."""
        return -np.tensordot(self.weights, self._deviations(samples), 1)

    def _deviations(self, samples: np.ndarray) -> np.ndarray:
        """What each block would give alone, less the whole, to first order."""
        return (samples[0] - samples[1:]) * spread(1 / self.weights - 1, samples)

    @cached_property
    def _series(self) -> tuple[int, int]:
        return series_of(self.point)

    @cached_property
    def _used(self) -> np.ndarray:
        return self.point["block_weight"].values > 0


@dataclass(frozen=True)
class Joint:
    """For functions of several independent results. After row 0 come each part's own rows, in which it alone varies."""

    parts: tuple[Jackknife, ...]

    @property
    def effective_blocks(self) -> float:
        return min(part.effective_blocks for part in self.parts)

    def widened(self, part: int, samples: np.ndarray) -> np.ndarray:
        """One part's samples, with the rows of all."""
        rows = np.zeros(self._rows[-1][-1] + 1, int)
        rows[self._rows[part]] = np.arange(len(samples))
        return samples[rows]

    def error(self, samples: np.ndarray) -> np.ndarray:
        pairs = zip(self.parts, self._rows, strict=True)
        return np.sqrt(np.sum([part.error(samples[rows]) ** 2 for part, rows in pairs], axis=0))

    def covariance(self, samples: np.ndarray) -> np.ndarray:
        pairs = zip(self.parts, self._rows, strict=True)
        return np.sum([part.covariance(samples[rows]) for part, rows in pairs], axis=0)

    @cached_property
    def _rows(self) -> list[np.ndarray]:
        ends = np.cumsum([1, *(len(part.weights) for part in self.parts)])
        return [np.append(0, np.arange(first, end)) for first, end in pairwise(ends)]

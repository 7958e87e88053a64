"""Errors of any smooth function of a result's means, by leaving out one block at a time."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import xarray as xr

from jaxladder.analysis.errors import spread, standard_error
from jaxladder.analysis.stationarity import CORRELATED_RELAXATION_TIMES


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
        series, window = self._series()
        weights = self.weights.reshape(series, -1)
        return standard_error(
            self._deviations(samples).reshape(weights.shape + samples.shape[1:]), weights, window
        )

    def covariance(self, samples: np.ndarray) -> np.ndarray:
        """A vector's covariance matrix. Correlated time blocks scale all of it as they scale its diagonal."""
        deviations = self._deviations(samples)
        scaled = self.weights[:, None] * (deviations - self.weights @ deviations)
        found = scaled.T @ scaled / (1 - 1 / self.effective_blocks)
        if self._series()[1] and (varying := found.diagonal() > 0).any():
            found *= np.mean(self.error(samples)[varying] ** 2 / found.diagonal()[varying])
        return found

    def _deviations(self, samples: np.ndarray) -> np.ndarray:
        """What each block would give alone, less the whole, to first order."""
        return (samples[0] - samples[1:]) * spread(1 / self.weights - 1, samples)

    def _series(self) -> tuple[int, int]:
        """Into how many series of time blocks the blocks fall, and how far apart those can be correlated."""
        attrs, blocks = self.point.attrs, len(self.weights)
        if attrs.get("errors_from", "packs") == "packs":
            return blocks, 0
        kept = self.point["block_weight"].sum().item()  # Below 1 if the user selected some blocks.
        block_time = self.point["measured_time"].item() * attrs["packs"] * kept / blocks
        reach = CORRELATED_RELAXATION_TIMES * self.point["relaxation_time"].item() / block_time
        in_order = attrs["method"] == "simulate" and self._used.all() and blocks % attrs["packs"] == 0
        in_order &= kept > 1 - 1e-9
        return attrs["packs"] if in_order else 1, math.ceil(reach) if reach < blocks else blocks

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

"""One jackknife for all points of several results, which leaves block k out of all of them at once.

Runs with one seed share random numbers between blocks at the same place, so leaving those out together captures the
runs' correlation. Pairing blocks that share nothing does no harm, so all blocks are paired by their place. streams.py
finds the cases in which that is not enough.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr

from jaxladder.analysis import streams
from jaxladder.analysis.jackknife import Jackknife, block_layout


class Paired:
    """The blocks of several results, on one common set of weights. At least one result must have blocks."""

    def __init__(self, results: Sequence[xr.Dataset]) -> None:
        self._results = [result for result in results if "block_weight" in result]
        self.weights = _common_weights(self._results)
        blocks = xr.Dataset(
            {"block_weight": ("block", self.weights)}, attrs={"method": "derive", **self.attrs}
        )
        self.jackknife = Jackknife(blocks)

    @property
    def attrs(self) -> dict[str, Any]:
        """The attributes that a result with these blocks needs, to be resampled and paired again."""
        attrs: dict[str, Any] = {"errors_from": "packs", "streams": streams.as_attribute(self._results)}
        layouts = [block_layout(result) for result in self._results]
        window = max(layout.window for layout in layouts)
        if not window:
            return attrs
        block_counts = {result.sizes["block"] for result in self._results}
        series_counts = {layout.series for layout in layouts}
        are_cut_alike = len(block_counts) == 1 and len(series_counts) == 1
        packs = layouts[0].series if are_cut_alike else 1
        return attrs | {"errors_from": "time blocks", "packs": packs, "block_window": window}

    def samples(self, result: xr.Dataset, name: str) -> xr.Variable:
        """Return the samples of a variable of one of the results. Their rows run along the first dimension, `block`.

        Let block k have the mean x_k, the weight w_k in its own point, and the common weight c_k. Its row is

            x - w_k (x_k - x) / (1 - c_k) * sqrt((1 - sum of c^2) / (1 - sum of w^2)).

        Where a point has the common weights, that is the mean of its other blocks. Elsewhere the root scales the step
        so that the point keeps its own error.
        """
        mean = result[name].variable
        blocks = result[f"{name}_blocks"].variable
        weights = _weights_of(result)
        kept_share = weights.sum("block")
        user_selected_blocks = ((kept_share > 0) & (kept_share < 1 - 1e-9)).any()
        if user_selected_blocks:
            weights = weights / kept_share
            mean = (blocks * weights).where(weights > 0, 0).sum("block", skipna=False)

        residuals = ((blocks - mean) * weights).where(weights > 0, 0)
        absent_blocks = len(self.weights) - weights.sizes["block"]
        residuals = residuals.pad(block=(0, absent_blocks), constant_values=0)
        common = xr.Variable("block", self.weights)
        with np.errstate(divide="ignore", invalid="ignore"):
            scale = ((1 - (common**2).sum()) / (1 - (weights**2).sum("block"))) ** 0.5
            steps = residuals * scale / (1 - common)
        steps = steps.isel(block=self.weights > 0)
        steps = steps.pad(block=(1, 0), constant_values=0)  # Row 0 is the mean itself.
        return (mean - steps).transpose("block", *mean.dims, ...)

    def variables(
        self, name: str, samples: np.ndarray, sweep_dims: list[str], own_dims: list[str]
    ) -> dict[str, Any]:
        """Return an estimate, its error and its block means, as a Dataset takes them.

        The samples are by (row, *sweep_dims, *own_dims).
        """
        with np.errstate(invalid="ignore"):
            error = self.jackknife.error(samples)
            blocks = self.jackknife.blocks(samples)
        return {
            name: (sweep_dims + own_dims, samples[0]),
            f"{name}_err": (sweep_dims + own_dims, error),
            f"{name}_blocks": ([*sweep_dims, "block", *own_dims], np.moveaxis(blocks, 0, len(sweep_dims))),
        }

    def mismatches(self) -> Iterator[streams.Mismatch]:
        """Yield each seed whose random numbers may lie in blocks that are not paired, with the mark that shows it."""
        return streams.mismatches(self._results)


def _common_weights(results: Sequence[xr.Dataset]) -> np.ndarray:
    """Return each block's share of the weight of all points of all results."""
    most_blocks = max(result.sizes["block"] for result in results)
    total = np.zeros(most_blocks)
    for result in results:
        blocks = result.sizes["block"]
        by_point = _weights_of(result).transpose(..., "block").values.reshape(-1, blocks)
        total[:blocks] += by_point.sum(axis=0)
    if not total.any():
        # With nothing measured yet, all values are NaN and any weights will do.
        return np.full(most_blocks, 1 / most_blocks)
    return total / total.sum()


def _weights_of(result: xr.Dataset) -> xr.Variable:
    return result["block_weight"].variable.fillna(0)

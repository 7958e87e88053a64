"""A result as the function given to `derive` sees it: whole, and with each block left out in turn."""

import copy
from collections.abc import Iterable

import numpy as np
import xarray as xr

from jaxladder.analysis.pairing import Paired
from jaxladder.results.scatter import unseen_variance
from jaxladder.support.variables import variables_of

_NOISY_METHODS = ("simulate", "relax", "merge", "trajectory", "fit_tail", "extrapolate", "derive")


class Resampled:
    """A result that gives one Dataset for each row of the jackknife.

    Each of its variables is of one of three kinds. A mean with blocks changes from row to row. A constant is the same
    in all rows. What has noise but no blocks is **withheld**, since the jackknife would take it for a constant, and
    its error would be lost.
    """

    def __init__(self, result: xr.Dataset, paired: Paired | None) -> None:
        names = [str(name) for name in result.data_vars]
        has_errors = any(name.endswith(("_err", "_blocks")) for name in names)
        is_noisy = has_errors or result.attrs.get("method") in _NOISY_METHODS

        self._samples: dict[str, xr.Variable] = {}
        self.withheld: list[str] = []
        for name in names:
            if paired and _has_matching_blocks(result, name):
                self._samples[name] = paired.samples(result, name)
            elif is_noisy and not _is_constant(result, name):
                self.withheld.append(name)

        self.unseen_errors = _unseen_errors(result, self._samples)
        self._constants = result.drop_vars([*self.withheld, *self._samples]).drop_dims(
            "block", errors="ignore"
        )

    def __getitem__(self, row: int) -> xr.Dataset:
        """Return the result in one row of the jackknife. It is a copy, since the function may write to it."""
        means = {name: samples[row] for name, samples in self._samples.items()}
        return self._constants.assign(means).copy(deep=True)

    def shifted(self) -> "Resampled":
        """Return a copy in which each mean that lacks scatter is moved by about its error, in all rows."""
        shifted = copy.copy(self)
        shifted._samples = dict(self._samples)
        rng = np.random.default_rng(0)
        for name, error in self.unseen_errors.items():
            # The shifts are uneven, so that they do not cancel in a difference.
            shift = error * rng.uniform(0.5, 1, error.shape)
            shifted._samples[name] = self._samples[name] + shift
        return shifted


def _unseen_errors(result: xr.Dataset, names: Iterable[str]) -> dict[str, xr.Variable]:
    """Return the errors that owe next to nothing to the blocks' scatter, for the means that have such.

    Those errors allow for events that were too rare to be seen (run/estimating/unseen.py). Other entries get 0.
    """
    errors = {}
    for name in names:
        if f"{name}_err" not in result.data_vars:
            continue
        error = result[f"{name}_err"].variable
        lacks_scatter = unseen_variance(result, name) > 0.99 * error**2
        if lacks_scatter.any():
            errors[name] = error.where(lacks_scatter, 0)
    return errors


def _is_constant(result: xr.Dataset, name: str) -> bool:
    """Return whether a variable of a noisy result is an error, has an error of 0, or only describes the run."""
    if name.endswith("_err"):
        return True
    if f"{name}_err" in result.data_vars:
        return bool((result[f"{name}_err"] == 0).all())
    return name in variables_of("diagnostics") and name != "block_weight"


def _has_matching_blocks(result: xr.Dataset, name: str) -> bool:
    """Return whether a variable is the mean of its blocks. The user may have changed it, but not them."""
    if "block_weight" not in result or f"{name}_blocks" not in result.data_vars:
        return False
    blocks = result[f"{name}_blocks"].variable
    mean_of_blocks = (blocks * result["block_weight"].variable).sum("block")
    tolerance = 1e-6 * abs(blocks).max("block") + 1e-14
    differs = abs(mean_of_blocks - result[name].variable) > tolerance
    return not differs.any()

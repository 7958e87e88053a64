"""A result as the function of `derive` sees it: whole, and with each block left out in turn."""

import copy
from collections.abc import Sequence

import numpy as np
import xarray as xr

from jaxladder.analysis.pairing import Paired
from jaxladder.results.scatter import unseen_variance
from jaxladder.support.variables import variables_of

_RANDOM = ("simulate", "relax", "merge", "trajectory", "fit_tail", "extrapolate", "derive")


class Resampled:
    """A result as the function sees it. What has noise and cannot be resampled is withheld, lest its error be lost."""

    def __init__(self, result: xr.Dataset, paired: Paired | None) -> None:
        names = list(map(str, result.data_vars))
        self._samples = {
            name: paired.samples(result, name) for name in names if paired and _has_blocks(result, name)
        }
        noisy = result.attrs.get("method") in _RANDOM or any(map(_is_companion, names))
        self.withheld = [
            name for name in names if noisy and name not in self._samples and not _is_fixed(result, name)
        ]
        self.unseen_errors = _unseen_errors(result, list(self._samples))
        self._fixed = result.drop_vars([*self.withheld, *self._samples]).drop_dims("block", errors="ignore")

    def __getitem__(self, row: int) -> xr.Dataset:
        """A copy, since the function may write to it."""
        return self._fixed.assign({name: each[row] for name, each in self._samples.items()}).copy(deep=True)

    def shifted(self) -> "Resampled":
        """Return it with each mean that lacks scatter moved by about its error, in all rows."""
        other = copy.copy(self)
        rng = np.random.default_rng(0)
        # Uneven shifts, which do not cancel in a difference.
        shifts = {
            name: error * rng.uniform(0.5, 1, error.shape) for name, error in self.unseen_errors.items()
        }
        other._samples = self._samples | {name: self._samples[name] + shifts[name] for name in shifts}
        return other


def _unseen_errors(result: xr.Dataset, names: Sequence[str]) -> dict[str, xr.Variable]:
    """Return the errors that owe next to nothing to the blocks' scatter, for the means that have such."""
    errors = {}
    for name in names:
        if f"{name}_err" not in result.data_vars:
            continue
        error = result[f"{name}_err"].variable
        lacks_scatter = unseen_variance(result, name) > 0.99 * error**2
        if lacks_scatter.any():
            errors[name] = error.where(lacks_scatter, 0)
    return errors


def _is_companion(name: str) -> bool:
    return name.endswith(("_err", "_blocks"))


def _is_fixed(result: xr.Dataset, name: str) -> bool:
    is_diagnostic = name in variables_of("diagnostics") and f"{name}_err" not in result.data_vars
    if name.endswith("_err") or (is_diagnostic and name != "block_weight"):
        return True
    return f"{name}_err" in result.data_vars and bool((result[f"{name}_err"] == 0).all())


def _has_blocks(result: xr.Dataset, name: str) -> bool:
    """Not if the user has changed the variable and left its blocks as they were."""
    if "block_weight" not in result or f"{name}_blocks" not in result.data_vars:
        return False
    blocks = result[f"{name}_blocks"].variable
    mean = (blocks * result["block_weight"].variable).sum("block")
    return not (abs(mean - result[name].variable) > 1e-6 * abs(blocks).max("block") + 1e-14).any()

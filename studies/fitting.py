"""Weighted least squares for independent points."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np


class Fit(NamedTuple):
    """The coefficients of a fit, their standard errors, and how well it describes the points."""

    coefficients: np.ndarray
    errors: np.ndarray
    chi2: float
    freedom: int

    @property
    def misfit(self) -> str:
        """Chi-square and its degrees of freedom, as text."""
        return f"{self.chi2:.1f} / {self.freedom}"


def linear_fit(terms: Sequence[np.ndarray], values: np.ndarray, errors: np.ndarray) -> Fit:
    """Fit a sum of terms, each with a coefficient. The errors are not scaled by chi-square."""
    design = np.transpose(terms) / errors[:, None]
    target = values / errors
    solver = np.linalg.pinv(design)
    coefficients = solver @ target
    residuals = target - design @ coefficients
    return Fit(coefficients, np.linalg.norm(solver, axis=1), residuals @ residuals, len(values) - len(terms))

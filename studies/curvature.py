"""The curvature j'' of the ladder's total current against n = N / L, from a theory at three densities."""

import numpy as np
import xarray as xr

STEP = 0.005
"""The spacing of the three densities."""


def densities_around(density: float) -> np.ndarray:
    """Return the densities at which the theory is needed."""
    return density + STEP * np.array([-1, 0, 1])


def curvature_at_middle(theory: xr.Dataset) -> float:
    """Return j'' at the middle one of those densities."""
    current = theory.j_d + theory.j_u  # In the driven lane, and in the undriven.
    step_in_n = 2 * STEP
    return np.diff(current, 2).item() / step_in_n**2

"""The amplitude of the tail on one ring, defined so that it needs no power law and no fit."""

import numpy as np
import xarray as xr

WINDOWS = {"near": (8, 24), "far": (16, 48)}
"""The least and greatest r of each."""


def inverse_square(r: xr.DataArray, length: float) -> xr.DataArray:
    """Return 1 / r^2 with all its images round a ring."""
    return (np.pi / length / np.sin(np.pi * r / length)) ** 2


def amplitude(run: xr.Dataset, window: str) -> xr.DataArray:
    """Return the A for which A / r^2 has the same mean over a window as h has, both above their plateaus.

    The plateau is the mean from L/4 to L/2, and takes the offset of a fixed N with it.
    The window's weights taper off towards both ends, which averages out the lattice's alternation between even and
    odd r. The run must have h out to L/2, and the window must end before L/4.
    """
    length = run.length.item()
    first, last = WINDOWS[window]
    way_through_window = np.log(run.r / first) / np.log(last / first)
    taper = np.sin(np.pi * way_through_window.clip(0, 1)) ** 2
    on_plateau = run.r > length / 4
    weights = taper / taper.sum() - on_plateau / on_plateau.sum()
    unit_tail = inverse_square(run.r, length)
    return xr.dot(weights, run.h, dim="r") / xr.dot(weights, unit_tail, dim="r")


def amplitudes(run: xr.Dataset) -> dict[str, xr.DataArray]:
    """Return the amplitude in each window."""
    return {window: amplitude(run, window) for window in WINDOWS}

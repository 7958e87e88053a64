"""R, the currents and the lane densities on the infinite ring, from a line in 1/L."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from jaxladder.analysis.pairing import Paired
from jaxladder.results import labels
from jaxladder.results.names import names_in, unused_name
from jaxladder.support.variables import variables_of

NAMES = tuple(variables_of("lanes"))


def infinite_lanes(rings: Sequence[xr.Dataset]) -> xr.Dataset:
    """From simulated rings, the longest first. It keeps block means, so that `derive` can use it."""
    paired, sizes = Paired(rings), labels.sweep_sizes(rings[0])
    # A mean over the ring has a variance in 1 / (ladders x time x L). Weights that followed the noisy errors
    # themselves would make the result's error too small.
    amounts = [
        (ring["measured_time"].variable * ring["length"].item() * ring.attrs["ladders"])
        .set_dims(sizes)
        .values
        for ring in rings
    ]
    found: dict[str, Any] = {}
    shifts = []
    for name in (name for name in NAMES if all(f"{name}_blocks" in ring for ring in rings)):
        samples = [paired.samples(ring, name) for ring in rings]
        values = [each.set_dims({"block": each.sizes["block"], **sizes}).values for each in samples]
        limit = _intercept(rings, values, amounts)
        found |= paired.variables(name, limit, list(sizes), [])
        if len(rings) > 2:
            shift = limit - _intercept(rings[:-1], values[:-1], amounts[:-1])
            shifts.append(abs(shift[0]) / np.maximum(paired.jackknife.error(shift), 1e-14))
    found["lane_nonlinearity"] = list(sizes), np.max(shifts or [amounts[0] * np.nan], axis=0)
    return xr.Dataset({**found, "block_weight": ("block", paired.weights)}, attrs=paired.attrs)


def exact_lanes(rings: Sequence[xr.Dataset]) -> xr.Dataset:
    """The line through the two longest rings. Its error is how far a parabola through the third would move it."""
    x = [1 / ring["length"].item() for ring in rings]
    found: dict[str, xr.Variable] = {}
    by_ring = unused_name("ring", names_in(*rings))
    shares = [
        xr.Variable(by_ring, np.polyfit(x[:count], np.eye(count, 3), count - 1)[-1]) for count in (2, 3)
    ]
    for name in (name for name in NAMES if all(name in ring for ring in rings)):
        values = xr.Variable.concat([ring[name].variable for ring in rings[:3]], by_ring)
        line, parabola = ((values * each).sum(by_ring, skipna=False) for each in shares)
        found |= {name: line, f"{name}_err": abs(parabola - line)}
    return xr.Dataset(found)


def _intercept(
    rings: Sequence[xr.Dataset], values: Sequence[np.ndarray], weights: Sequence[np.ndarray]
) -> np.ndarray:
    """Of weighted least squares. Unlike in np.polyfit, each point of the sweep has weights of its own."""
    w = np.array(weights) / np.sum(weights, axis=0)
    x = np.reshape([1 / ring["length"].item() for ring in rings], (-1,) + (1,) * (w.ndim - 1))
    mean = (w * x).sum(axis=0)
    shares = w * (1 - mean * (x - mean) / (w * (x - mean) ** 2).sum(axis=0))
    return (shares[:, None] * np.array(values)).sum(axis=0)

"""The currents, the densities and R on the infinite ring.

At a point of the sweep where they have a term in 1/L, each is the intercept of a line in 1/L. At any other point it is
the value on the longest ring. The argument `has_term` says which, and comes from traits.py.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from jaxladder.analysis import traits
from jaxladder.analysis.infinite.rings import length_of
from jaxladder.analysis.jackknife import LEAST_ERROR
from jaxladder.analysis.pairing import Paired
from jaxladder.results import labels
from jaxladder.results.names import names_in, unused_name


def simulated_lanes(rings: Sequence[xr.Dataset], has_term: xr.DataArray) -> xr.Dataset:
    """Return the limits from simulated rings. They keep block means, so that `derive` can use them."""
    paired = Paired(rings)
    sizes = labels.sweep_sizes(rings[0])
    lengths = [length_of(ring) for ring in rings]
    weights = [_weight(ring).set_dims(sizes).values for ring in rings]
    names = [name for name in _shared_names(rings) if all(f"{name}_blocks" in ring for ring in rings)]

    def significance(samples: np.ndarray) -> np.ndarray:
        return abs(samples[0]) / np.maximum(paired.jackknife.error(samples), LEAST_ERROR)

    variables: dict[str, Any] = {}
    nonlinearities = []
    for name in names:
        by_ring = [_samples_by_point(paired, ring, name, sizes) for ring in rings]
        on_line = _intercept(lengths, by_ring, weights)
        variables |= paired.variables(name, np.where(has_term, on_line, by_ring[0]), list(sizes), [])

        # A line is tested by leaving out the shortest ring, and the longest ring's value by the next ring's.
        test_of_line = np.full(has_term.shape, np.nan)
        if len(rings) > 2:
            test_of_line = significance(on_line - _intercept(lengths[:-1], by_ring[:-1], weights[:-1]))
        test_of_longest = significance(by_ring[0] - by_ring[1])
        nonlinearities.append(np.where(has_term, test_of_line, test_of_longest))

    variables["lane_nonlinearity"] = list(sizes), np.max(nonlinearities, axis=0)
    variables["block_weight"] = "block", paired.weights
    return xr.Dataset(variables, attrs=paired.attrs)


def exact_lanes(rings: Sequence[xr.Dataset], has_term: xr.DataArray) -> xr.Dataset:
    """Return the limits from exact rings. The error is how far one more ring, and one more power of 1/L, moves them.

    So a line through the two longest rings is compared with a parabola through three. The longest ring's own value is
    compared with that line.
    """
    variables: dict[str, xr.Variable] = {}
    for name in _shared_names(rings):
        line = _polynomial_at_zero(rings[:2], name)
        # Two rings are enough only if no point has a term in 1/L, and then this value is not used.
        parabola = _polynomial_at_zero(rings[:3], name)
        limit = line
        next_order = parabola
        if not has_term.all():
            limit = xr.where(has_term.variable, line, rings[0][name].variable)
            next_order = xr.where(has_term.variable, parabola, line)
        variables[name] = limit
        variables[f"{name}_err"] = abs(next_order - limit)
    return xr.Dataset(variables)


def _shared_names(rings: Sequence[xr.Dataset]) -> list[str]:
    """Return the names of the currents, densities and R that all rings have."""
    return [name for name in traits.lane_variables_in(rings[0]) if all(name in ring for ring in rings)]


def _weight(ring: xr.Dataset) -> xr.Variable:
    """Return a ring's weight in the fit of a line. A mean over the ring has a variance in 1 / (time x L x ladders).

    Weights that followed the noisy errors themselves would make the result's error too small.
    """
    return ring["measured_time"].variable * length_of(ring) * ring.attrs["ladders"]


def _samples_by_point(paired: Paired, ring: xr.Dataset, name: str, sizes: dict[str, int]) -> np.ndarray:
    """Return samples of one ring's variable, by (row, *sweep)."""
    samples = paired.samples(ring, name)
    return samples.set_dims({"block": samples.sizes["block"], **sizes}).values


def _intercept(
    lengths: Sequence[float], samples: Sequence[np.ndarray], weights: Sequence[np.ndarray]
) -> np.ndarray:
    """Return samples of the value at x = 1/L = 0 of a line, fitted by weighted least squares.

    Each ring has samples by (row, *sweep) and weights by (*sweep). So unlike in np.polyfit, each point of the sweep has
    weights of its own. For weights w that add up to 1, and the weighted mean m of x, the intercept is the sum of the
    rings' values times w (1 - m (x - m) / variance of x).
    """
    w = np.array(weights) / np.sum(weights, axis=0)
    x = np.reshape([1 / length for length in lengths], (-1,) + (1,) * (w.ndim - 1))
    mean = (w * x).sum(axis=0)
    variance = (w * (x - mean) ** 2).sum(axis=0)
    shares = w * (1 - mean * (x - mean) / variance)
    return (shares[:, None] * np.array(samples)).sum(axis=0)


def _polynomial_at_zero(rings: Sequence[xr.Dataset], name: str) -> xr.Variable:
    """Return the value at 1/L = 0 of the polynomial in 1/L that goes through a variable of all these rings."""
    inverse_lengths = [1 / length_of(ring) for ring in rings]
    # A fit to the columns of the unit matrix gives each ring's share in each coefficient. The constant comes last.
    shares = np.polyfit(inverse_lengths, np.eye(len(rings)), len(rings) - 1)[-1]
    dim = unused_name("ring", names_in(*rings))
    values = xr.Variable.concat([ring[name].variable for ring in rings], dim)
    return (values * xr.Variable(dim, shares)).sum(dim, skipna=False)

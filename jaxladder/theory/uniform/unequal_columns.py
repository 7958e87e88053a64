"""The lattice ladder's pairs of neighbouring columns, where each particle in lane u weighs exp(potential).

A column's values are those of ladder_columns.py. At given fugacities of the two lanes, the probabilities have closed
forms. One number, the **level**, raises both fugacities and keeps their ratio. It is solved for from the density.
Where the lanes are independent, it is the mean of their logarithms.
"""

import math

import numpy as np
from scipy import optimize
from scipy.special import expit

_GREATEST_LEVEL = 150


def two_columns(density: float, exclusion: str, potential: float) -> np.ndarray:
    """Return the joint probability of the values of two neighbouring columns."""

    def at_level(level: float) -> np.ndarray:
        if exclusion == "full":
            weights = _single_file(level, potential)
        else:
            lane_u = _free_lane(math.exp(level + potential / 2), exclusion)
            lane_d = _free_lane(math.exp(level - potential / 2), exclusion)
            weights = np.kron(lane_d, lane_u)
        return weights / weights.sum()

    def relative_excess(level: float) -> float:
        _, only_u, only_d, both = at_level(level).sum(axis=1)
        return (only_u + only_d + 2 * both) / (2 * density) - 1

    if relative_excess(_GREATEST_LEVEL) <= 0:  # The density is within rounding of close packing.
        return at_level(_GREATEST_LEVEL)
    return at_level(optimize.brentq(relative_excess, -_GREATEST_LEVEL, _GREATEST_LEVEL, xtol=1e-14))


def _single_file(level: float, potential: float) -> np.ndarray:
    """Return the weights of two columns where no two particles share a column, or are neighbours in a lane.

    Let x be a lane's fugacity over the transfer matrix's greatest eigenvalue. Then x_u x_d lies between 0 and 1, and
    the level is its logit. An allowed pair of columns weighs the product of two numbers, one for each column:

        empty: 1 - x_u x_d,    lane u: x_u (1 + x_d),    lane d: x_d (1 + x_u).
    """
    geometric_mean = math.sqrt(expit(level))
    x_u = geometric_mean * math.exp(potential / 2)
    x_d = geometric_mean * math.exp(-potential / 2)
    by_value = np.array([expit(-level), x_u * (1 + x_d), x_d * (1 + x_u), 0])
    weights = np.outer(by_value, by_value)
    weights[1, 1] = weights[2, 2] = 0
    return weights


def _free_lane(fugacity: float, exclusion: str) -> np.ndarray:
    """Return the weights of two neighbouring sites in a lane that the other one does not hinder."""
    if exclusion == "on_site":
        return np.outer([1, fugacity], [1, fugacity])
    eigenvalue = (1 + math.sqrt(1 + 4 * fugacity)) / 2
    one_filled = fugacity / eigenvalue
    return np.array([[1, one_filled], [one_filled, 0]])

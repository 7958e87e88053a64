"""The fugacity z of a gas whose N changes: the one at which particles are added as fast as they are removed."""

import math
from functools import lru_cache
from itertools import pairwise

import numpy as np
from scipy import optimize

from jaxladder.models import GasPoint
from jaxladder.models.table import Table
from jaxladder.theory.uniform import ensembles
from jaxladder.theory.uniform.averages import frequency

_SCANNED_POTENTIALS = 61
_BALANCED = 1e-8
"""A smaller relative difference between the two rates may be a rounding error, and has no sign."""
_LEAST_RATE = 1e-250
"""A slower one may have lost its digits to underflow."""


def require_both_directions(point: GasPoint) -> None:
    """Refuse a point unless some move with a positive rate adds particles, and some such move removes them."""
    gains = [move.gain() for move in point.table.acting(point.move_rates)]
    missing = []
    if max(gains) <= 0:
        missing.append("adds")
    if min(gains) >= 0:
        missing.append("removes")
    if missing:
        raise _refusal(point, f"no move with a positive rate {' or '.join(missing)} particles", "give it one")


def balancing_potential(point: GasPoint) -> float:
    """Return ln z. Refuse a point at which no z balances the two rates, or more than one does."""
    gains = [move.gain() * point.move_rates[move.rate] for move in point.table.transitions]

    def surplus(potential: float) -> float:
        """Return (added - removed) / (added + removed), or NaN where floats cannot tell."""
        changes = np.array(gains) * _frequencies(point.table, potential)
        turnover = abs(changes).sum()
        return changes.sum() / turnover if _LEAST_RATE < turnover < math.inf else math.nan

    # The steps are short near z = 1, where the density changes most.
    reach = math.asinh(ensembles.greatest_potential(point.table))
    potentials = np.sinh(np.linspace(-reach, reach, _SCANNED_POTENTIALS))
    scanned = {potential: surplus(potential) for potential in potentials}
    signs = {potential: np.sign(value) for potential, value in scanned.items() if abs(value) > _BALANCED}
    brackets = [(low, high) for low, high in pairwise(signs) if signs[low] != signs[high]]
    roots = [float(optimize.brentq(surplus, low, high, xtol=1e-15)) for low, high in brackets]
    if len(roots) == 1 and abs(surplus(roots[0])) < _BALANCED:
        return roots[0]

    if len(roots) == 1:
        reason = f"the balance is skipped, since the density jumps at the fugacity {math.exp(roots[0]):.4g}"
    elif roots:
        listed = " and ".join(f"{math.exp(root):.4g}" for root in roots)
        reason = f"that is so at several: {listed}"
    elif not signs:
        reason = "that is so at every fugacity"
    elif max(signs.values()) > 0:
        reason = "they are added faster at every fugacity"
    else:
        reason = "they are removed faster at every fugacity"
    raise _refusal(point, reason, "change the rates")


@lru_cache(maxsize=1024)
def _frequencies(table: Table, potential: float) -> np.ndarray:
    """Return how often each move that changes N happens at a rate of 1. The other moves get 0."""

    def weights_on(lattice: ensembles.Lattice) -> list[np.ndarray]:
        return [
            np.array([frequency(lattice, move, table) if move.gain() else 0 for move in table.transitions])
        ]

    with np.errstate(all="ignore"):  # At the most extreme potentials, floats may not suffice.
        (frequencies,) = ensembles.at_potential(table, potential).means(weights_on)
    return frequencies


def _refusal(point: GasPoint, reason: str, remedy: str) -> ValueError:
    simulate = "simulate" if point.length else "simulate with a length"
    return ValueError(
        f"{point.listed_rates or 'moves'}: equilibrium needs the one fugacity at which particles are added as fast "
        f"as they are removed, and {reason}; {remedy}, or use {simulate}"
    )

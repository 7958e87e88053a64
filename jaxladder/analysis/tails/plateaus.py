"""What is known beforehand of the plateau on which a variable ends at large r.

The plateau is the variable's **limit** on the infinite lattice, plus a term in 1/L if the ring conserves a number of
particles.

    variable             limit      the plateau is
    h                    0          read in a far range, or from the sum rule (curve.py)
    g of a single lane   1          found as for h, since g = 1 + h
    g of several lanes   1          read in a far range
    g_vacancy, g_hole    1          read in a far range
    p_gap                0          0, since a distribution has no term in 1/L at large r
    any other            unknown    read in a far range, whatever the ring conserves

With `raw=True`, no term in 1/L is taken off.

The sum of one pair's g over the ring is L <N_a N_b> / (<N_a> <N_b>), less the pairs at r = 0. Runs do not measure how
the lanes' numbers N_a and N_b vary together, so it gives no sum rule. The same goes for vacancies and holes.
"""

from typing import NamedTuple

import xarray as xr

from jaxladder.analysis import traits
from jaxladder.results import labels

_PAIR_SOURCES = ("pairs", "vacancy_pairs", "hole_pairs")


class Plateau(NamedTuple):
    """What is known of one variable's plateau, at one point of a result."""

    limit: float
    """Its value on the infinite lattice, or 0 if that is unknown."""
    needs_estimate: bool
    """Whether it may differ from `limit`."""
    obeys_sum_rule: bool = False
    """Whether the variable less its limit has the same sum over the ring as h."""


def plateau_of(point: xr.Dataset, name: str, model: traits.Traits, raw: bool) -> Plateau:
    """Return what is known of a variable's plateau. With `raw`, the user says that an unknown one is 0."""
    if not is_pair_function(point, name):
        is_known_to_be_zero = raw or _source(point, name) == "gaps"
        return Plateau(0.0, needs_estimate=not is_known_to_be_zero)
    limit = 0.0 if name == "h" else 1.0
    return Plateau(limit, model.has_plateau, model.obeys_sum_rule and is_h(point, name))


def is_h(result: xr.Dataset, name: str) -> bool:
    """Return whether a variable less its limit is h, as the g of a single lane is too."""
    if not is_pair_function(result, name):
        return False
    return name == "h" or (name == "g" and traits.lane_count(result) == 1)


def is_pair_function(result: xr.Dataset, name: str) -> bool:
    """Return whether a variable is the package's h or one of its g, and not a user's that has such a name."""
    return _source(result, name) in _PAIR_SOURCES


def _source(result: xr.Dataset, name: str) -> str:
    row = labels.row_of(result, name)
    return row.source if row else ""

"""Factors by site that are swept, as for an average over quenched disorder.

A **sample** is one list of L factors. A move keeps all its samples in one array, and the sweep runs over their numbers.
So to the rest of the package, a sample's number is just one more parameter of a point. For `moves[k]`, results have it
as the coordinate `by_site_k`, and the samples themselves in their table of moves.
"""

from collections.abc import Hashable
from typing import Any, Self

import numpy as np
import xarray as xr

from jaxladder.models.point import is_valid_rate
from jaxladder.support.checks import refusal

MAX_FACTORS = 4_000_000
"""The most factors in all the samples of one move."""
FACTORS_ADVICE = "use a list of L numbers, each 0 or from 1e-30 to 1e30"


class Samples:
    """A move's samples, and which of them each place in the sweep has. They cannot be changed."""

    def __init__(self, factors: Any, numbers: xr.DataArray) -> None:
        self.factors = np.array(factors, float)
        """By (sample, site)."""
        self.factors.flags.writeable = False
        self.numbers = numbers
        """A row of `factors` for each place, along the dimensions of the sweep and with their labels."""

    @classmethod
    def checked(cls, by_site: xr.DataArray) -> Self:
        """Return the samples in a user's array, or refuse it."""
        if "site" not in by_site.dims:
            raise refusal("by_site", by_site.dims, "name its dimension along the lattice 'site'")
        if not 0 < by_site.size <= MAX_FACTORS:
            raise ValueError(f"by_site: it has {by_site.size:,} factors; use from 1 to {MAX_FACTORS:,}")
        if by_site.dtype.kind not in "biuf":
            raise refusal("by_site", str(by_site.dtype), FACTORS_ADVICE)
        by_site = by_site.transpose(..., "site")
        factors = by_site.values.astype(float)
        require_valid_factors(factors)

        one_site = by_site.isel(site=0, drop=True)
        numbers = one_site.copy(data=np.arange(one_site.size).reshape(one_site.shape))
        return cls(factors.reshape(one_site.size, -1), numbers)

    def _identity(self) -> tuple[Hashable, ...]:
        return self.factors.shape, self.numbers.dims, self.factors.tobytes(), self.numbers.values.tobytes()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Samples) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def __repr__(self) -> str:
        sizes = {**self.numbers.sizes, "site": self.factors.shape[1]}
        return f"DataArray(..., dims={tuple(sizes)}, shape={tuple(sizes.values())})"


def sample_label(move_number: int) -> str:
    """Return the name that results have for the number of a move's sample."""
    return f"by_site_{move_number}"


def require_valid_factors(factors: np.ndarray) -> None:
    """Refuse an array of factors that has one outside the range of rates, and name its place."""
    is_valid = is_valid_rate(factors)
    if not is_valid.all():
        place = np.argwhere(~is_valid)[0].tolist()
        raise refusal(f"by_site{place}", factors[tuple(place)], FACTORS_ADVICE)

"""The properties that a method or an observable can ask of a model, with the words for a refusal.

>>> from jaxladder.models import Lattice, points_of
>>> missing([FIXED_N, SINGLE_FILE], points_of(Lattice(length=10, particles=3, exclusion="on_site")))
'particles in single file, and here exclusion lets two share a column and not keep their order'
"""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from jaxladder.models.point import Point


class Property(NamedTuple):
    """Something that a model may have or lack."""

    holds: Callable[[Point], bool]
    wording: str
    """What follows "it needs" in a refusal."""


RING = Property(lambda point: point.is_ring, "a ring, and this model has open ends")
ALIKE_SITES = Property(
    lambda point: point.sites_are_alike,
    "a ring whose sites are all alike, and this model has open ends, or moves with `at` or `by_site`",
)
FIXED_N = Property(
    lambda point: point.conserves_particles, "a fixed number of particles, and here a move changes it"
)
SINGLE_FILE = Property(
    lambda point: point.is_single_file,
    "particles in single file, and here exclusion lets two share a column and not keep their order",
)
ONE_SIZE = Property(
    lambda point: point.forbids_all_species_alike,
    "particles of one size, and here `forbid` tells the species apart",
)
ORDER = Property(
    lambda point: point.keeps_order,
    "particles that keep their order, and here one can pass another, "
    "as by a jump over a site that the move does not require to be empty in every lane",
)


def missing(needs: Iterable[Property], points: Sequence[Point]) -> str | None:
    """Return the wording of the first of these properties that some point lacks, or None if all have them all."""
    for need in needs:
        if not all(map(need.holds, points)):
            return need.wording
    return None

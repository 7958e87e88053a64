"""The configurations that ladders begin in: those that are drawn for them, and the checks on a user's own.

lattice.py and continuum.py have both for their space. ladders.py draws from the uniform measure of the paper's models.
"""

import numpy as np

from jaxladder.engine.encoding import Arrays
from jaxladder.engine.starts import continuum, lattice
from jaxladder.models import GasPoint, LadderPoint, Point


def drawn(point: Point, count: int, rng: np.random.Generator) -> Arrays:
    """Return the starts of so many ladders, for a user who gives none."""
    if isinstance(point, GasPoint):
        return lattice.drawn(point, count, rng)
    assert isinstance(point, LadderPoint)
    return continuum.drawn(point, count, rng)


def checked(point: Point, arrays: Arrays) -> tuple[Arrays, Arrays]:
    """Check a user's arrays, which have an axis over ladders. Return starts, and whole numbers for a fingerprint."""
    if isinstance(point, GasPoint):
        return lattice.checked(point, *arrays)
    assert isinstance(point, LadderPoint)
    return continuum.checked(point, *arrays)

"""The models, their sweeps, and what is known of a point before it runs."""

from jaxladder.models.continuum import Continuum
from jaxladder.models.gas import LatticeGas, SitePoint
from jaxladder.models.ladder import DRIVES, EXCLUSIONS, LANES, PAIR_LANES, PAIRS, LadderPoint
from jaxladder.models.lattice import Lattice
from jaxladder.models.model import Model, grid_of, points_of
from jaxladder.models.moves import Move
from jaxladder.models.point import Point, group_indices

__all__ = [
    "DRIVES",
    "EXCLUSIONS",
    "LANES",
    "PAIRS",
    "PAIR_LANES",
    "Continuum",
    "LadderPoint",
    "Lattice",
    "LatticeGas",
    "Model",
    "Move",
    "Point",
    "SitePoint",
    "grid_of",
    "group_indices",
    "points_of",
]

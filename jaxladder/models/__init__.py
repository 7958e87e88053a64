"""The models, their sweeps, and what is known of a point before it runs.

A **model** is what a user makes: a `LatticeGas` (gas.py), its preset `Lattice` (lattice.py), or a `Continuum`. It
stands for a grid of **points**, each with one value for every parameter. A point on a lattice has a **table** of
moves, from which all its properties follow.

Read point.py first, then table.py, and then gas.py.
"""

from jaxladder.models.continuum import Continuum
from jaxladder.models.gas import LatticeGas
from jaxladder.models.gas_point import GasPoint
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
    "GasPoint",
    "LadderPoint",
    "Lattice",
    "LatticeGas",
    "Model",
    "Move",
    "Point",
    "grid_of",
    "group_indices",
    "points_of",
]

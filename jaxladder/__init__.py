"""Driven hard-core particles on a two-lane ring (arXiv cond-mat/0701596). Only the names here are public."""

from jaxladder.checks import LadderWarning
from jaxladder.models import Continuum, Lattice
from jaxladder.simulation import simulate
from jaxladder.storage import load
from jaxladder.version import __version__

__all__ = ["Continuum", "LadderWarning", "Lattice", "__version__", "load", "simulate"]

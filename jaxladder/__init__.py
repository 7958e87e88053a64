"""Driven hard-core particles on a two-lane ring (arXiv cond-mat/0701596). Only the names here are public."""

import importlib
from types import ModuleType

from jaxladder.checks import LadderWarning
from jaxladder.infinite.extrapolation import extrapolate
from jaxladder.merging import merge
from jaxladder.models import Continuum, Lattice
from jaxladder.simulation import simulate
from jaxladder.storage import load
from jaxladder.tails.fit import fit_tail
from jaxladder.theory.cluster import cluster
from jaxladder.theory.equilibrium import equilibrium
from jaxladder.theory.gradients import differentiable
from jaxladder.theory.master import exact
from jaxladder.theory.optimum import optimise
from jaxladder.theory.pinned import pinned_pair
from jaxladder.trajectories import trajectory
from jaxladder.version import __version__

__all__ = [
    "Continuum",
    "LadderWarning",
    "Lattice",
    "__version__",
    "cluster",
    "differentiable",
    "equilibrium",
    "exact",
    "extrapolate",
    "fit_tail",
    "load",
    "merge",
    "optimise",
    "pinned_pair",
    "plots",
    "simulate",
    "trajectory",
]


def __getattr__(name: str) -> ModuleType:
    """matplotlib is slow to import, so `plots` waits until it is used."""
    if name == "plots":
        return importlib.import_module("jaxladder.plots")
    raise AttributeError(f"module 'jaxladder' has no attribute {name!r}")

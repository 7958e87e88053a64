"""Driven hard-core particles on a two-lane ring (arXiv cond-mat/0701596). Only the names here are public."""

import importlib
from types import ModuleType

from jaxladder.analysis.infinite.extrapolation import extrapolate
from jaxladder.analysis.tails.fit import fit_tail
from jaxladder.engine.stepping import stepper
from jaxladder.models import Continuum, Lattice
from jaxladder.results.merging import merge
from jaxladder.results.storage import load
from jaxladder.run.simulation import simulate
from jaxladder.run.trajectories import trajectory
from jaxladder.support.checks import LadderWarning
from jaxladder.theory.cluster.approximation import cluster
from jaxladder.theory.cluster.gradients import differentiable
from jaxladder.theory.cluster.optimum import optimise
from jaxladder.theory.equilibrium import equilibrium
from jaxladder.theory.master.solution import exact
from jaxladder.theory.pinned import pinned_pair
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
    "stepper",
    "trajectory",
]


def __getattr__(name: str) -> ModuleType:
    """matplotlib is slow to import, so `plots` waits until it is used."""
    if name == "plots":
        return importlib.import_module("jaxladder.plots")
    raise AttributeError(f"module 'jaxladder' has no attribute {name!r}")

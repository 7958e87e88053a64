"""Driven hard-core particles on a two-lane ring (arXiv cond-mat/0701596). Only the names here are public."""

import importlib
from typing import TYPE_CHECKING

from jaxladder.version import __version__

# Each name is imported when it is first used, so that `jaxladder --help` does not wait for JAX.
_HOMES = {
    "Continuum": "models",
    "LadderWarning": "support.checks",
    "Lattice": "models",
    "LatticeGas": "models",
    "Move": "models",
    "Observable": "models.observable",
    "cluster": "theory.cluster.approximation",
    "derive": "analysis.derived",
    "differentiable": "theory.cluster.gradients",
    "equilibrium": "theory.equilibrium",
    "exact": "theory.master.solution",
    "extrapolate": "analysis.infinite.extrapolation",
    "fit_tail": "analysis.tails.fit",
    "load": "results.storage",
    "merge": "results.merging",
    "optimise": "theory.cluster.optimum",
    "pinned_pair": "theory.pinned",
    "relax": "run.relaxation",
    "simulate": "run.simulation",
    "stepper": "engine.stepping",
    "table": "results.frames",
    "trajectory": "run.trajectories",
}
__all__ = [
    "Continuum",
    "LadderWarning",
    "Lattice",
    "LatticeGas",
    "Move",
    "Observable",
    "__version__",
    "cluster",
    "derive",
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
    "relax",
    "simulate",
    "stepper",
    "table",
    "trajectory",
]

if TYPE_CHECKING:
    from jaxladder import plots
    from jaxladder.analysis.derived import derive
    from jaxladder.analysis.infinite.extrapolation import extrapolate
    from jaxladder.analysis.tails.fit import fit_tail
    from jaxladder.engine.stepping import stepper
    from jaxladder.models import Continuum, Lattice, LatticeGas, Move
    from jaxladder.models.observable import Observable
    from jaxladder.results.frames import table
    from jaxladder.results.merging import merge
    from jaxladder.results.storage import load
    from jaxladder.run.relaxation import relax
    from jaxladder.run.simulation import simulate
    from jaxladder.run.trajectories import trajectory
    from jaxladder.support.checks import LadderWarning
    from jaxladder.theory.cluster.approximation import cluster
    from jaxladder.theory.cluster.gradients import differentiable
    from jaxladder.theory.cluster.optimum import optimise
    from jaxladder.theory.equilibrium import equilibrium
    from jaxladder.theory.master.solution import exact
    from jaxladder.theory.pinned import pinned_pair
else:

    def __getattr__(name: str) -> object:
        if name == "plots":
            return importlib.import_module("jaxladder.plots")
        if name not in _HOMES:
            raise AttributeError(f"module 'jaxladder' has no attribute {name!r}")
        return globals().setdefault(name, getattr(importlib.import_module(f"jaxladder.{_HOMES[name]}"), name))


def __dir__() -> list[str]:
    return sorted({*__all__, *(name for name in globals() if name.startswith("__"))})

"""Pictures of results. Each function draws on `ax`, or on a new pyplot figure, and returns the axes."""

from jaxladder.plots.correlations import pair_function, structure_factor, tail
from jaxladder.plots.courses import relaxation
from jaxladder.plots.particles import configuration, space_time
from jaxladder.plots.profiles import profile
from jaxladder.plots.summary import overview as overview
from jaxladder.plots.sweeps import heat_map, sweep

__all__ = [
    "configuration",
    "heat_map",
    "pair_function",
    "profile",
    "relaxation",
    "space_time",
    "structure_factor",
    "sweep",
    "tail",
]

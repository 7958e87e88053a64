"""Pictures of results. Each function draws on `ax`, or on a new pyplot figure, and returns the axes.

Read `panel.py` first, since every picture is drawn through a `Panel`, and then `relaxations.py` for a short example.

- The pictures: `sweeps`, `heat_maps`, `correlations`, `tails`, `profiles`, `relaxations`, `configurations` and
  `diagrams`. `summary` and `summary_panels` put them together as the overview of `jaxladder plot`.
- What is drawn: `reading` takes it from a result, `ladders` from a single ladder, and `theories` from a theory.
- How it looks: `curves`, `palette` (colours and markers), `words` (text), `ticks` (axes) and `layout` (legends).
"""

from jaxladder.plots.configurations import configuration
from jaxladder.plots.correlations import pair_function, structure_factor
from jaxladder.plots.diagrams import space_time
from jaxladder.plots.heat_maps import heat_map
from jaxladder.plots.profiles import profile
from jaxladder.plots.relaxations import relaxation
from jaxladder.plots.summary import overview as overview
from jaxladder.plots.sweeps import sweep
from jaxladder.plots.tails import tail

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

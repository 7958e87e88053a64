"""The list of the items, in the order in which they are worked through and reported."""

from collections.abc import Callable
from typing import NamedTuple

from matplotlib.figure import Figure

from jaxladder.paper import (
    continuum,
    continuum_tails,
    decay_lengths,
    lattice,
    lattice_tails,
    mechanism,
    small_rings,
    vacancies,
)
from jaxladder.paper.claims import Claim
from jaxladder.paper.store import Runs


class Item(NamedTuple):
    """One picture with the claims that go with it."""

    draw_and_judge: Callable[[Runs, Figure], list[Claim]]
    """A function that draws into an empty figure, and returns the claims."""
    caption: str


ITEMS = {
    "fig1": Item(continuum.fig1, "A stretch of the continuum ladder, at density 0.25"),
    "fig2": Item(small_rings.fig2, "R on small rings"),
    "fig3": Item(small_rings.fig3, "Currents on small rings"),
    "fig4": Item(small_rings.fig4, "The entropy per site that the drive removes"),
    "fig5": Item(small_rings.fig5, "Mean probability by the number of driven particles, L=19, N=8"),
    "fig7": Item(lattice.fig7, "R on the lattice at L=200, with the 7-column approximation"),
    "fig8": Item(lattice.fig8, "Currents on the lattice, and their odd-even effect near close packing"),
    "rates": Item(lattice.rates, "R against the rates on the lattice, at density 0.17 and alpha = 1"),
    "fig9": Item(lattice.fig9, "One ladder over time, at density 0.17"),
    "fig10": Item(lattice.fig10, "Pair functions on the lattice at density 0.125, with those of equilibrium"),
    "fig11": Item(
        lattice_tails.fig11,
        "h(r) on the lattice at density 0.125: raw, with open markers where negative, and less its offset",
    ),
    "table1": Item(
        lattice_tails.table1, "Table I: the lattice's tails less their offsets, and their exponents"
    ),
    "lengths": Item(
        decay_lengths.lengths, "Exponential envelopes: the lattice at density 0.4, and the continuum at 0.25"
    ),
    "vacancies": Item(
        vacancies.vacancies,
        "Mobile particles and vacancies, and the vacancies' pair functions at density 0.49",
    ),
    "fig12": Item(continuum.fig12, "R in the continuum"),
    "fig13": Item(continuum.fig13, "Currents in the continuum"),
    "fig14": Item(continuum.fig14, "Pair functions within a lane, in the continuum at density 0.1"),
    "fig15": Item(continuum.fig15, "Pair functions between the lanes, in the continuum at density 0.1"),
    "fig16": Item(
        continuum_tails.fig16,
        "Raw h(r) in the continuum with the paper's fits, and its negative part at density 0.05",
    ),
    "table2": Item(
        continuum_tails.table2, "Table II: the continuum's tails less their offsets, and their exponents"
    ),
    "gamma": Item(
        continuum_tails.gamma,
        "Raw h(r) in the continuum at density 0.05 and L=1000, for three values of gamma",
    ),
    "controls": Item(
        mechanism.controls,
        "h(r) in the continuum at density 0.05 with both lanes driven: the plateau of equilibrium, and no tail",
    ),
    "mechanism": Item(mechanism.mechanism, "One particle behind a pinned pair, at the rates 2, 1, 1"),
    "summary": Item(lattice.summary, "The lattice at a glance"),
}

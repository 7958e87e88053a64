"""The text's claims on high densities, where h(r) oscillates within an envelope A exp(-r / xi).

`tail_fits.py` explains a fit's window.
"""

from functools import partial

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxladder import plots
from jaxladder.models import Lattice
from jaxladder.paper.claims import Claim, about, against_fit, between
from jaxladder.paper.layout import add_title, panels
from jaxladder.paper.store import Runs
from jaxladder.paper.tail_fits import describe_window, fit_quietly
from jaxladder.paper.values import largest_size
from jaxladder.theory.equilibrium import equilibrium


def lengths(runs: Runs, figure: Figure) -> list[Claim]:
    """Draw the envelopes of both models, and judge their xi and how near the lattice is to equilibrium."""
    lattice = runs["lattice-pairs"].sel(density=0.4)
    continuum = runs["continuum-dense"]
    lattice_fit = fit_quietly(lattice, form="exponential")
    continuum_fit = fit_quietly(continuum, form="exponential")

    left, right = panels(figure, 2)
    _draw_envelope(left, lattice, lattice_fit)
    _draw_envelope(right, continuum, continuum_fit)

    on_lattice = _claim_on_xi("Lattice, density 0.4: correlation length", 3.4, lattice_fit)
    on_continuum = _first_decay_in_continuum(continuum, continuum_fit)
    gaps = _relative_gaps_to_equilibrium(lattice)
    return [
        on_lattice.resting_on(lattice),
        on_continuum.resting_on(continuum),
        _near_equilibrium(gaps.sel(pair=["uu", "dd"]), "within a lane").resting_on(lattice),
        _near_equilibrium(gaps.sel(pair=["ud", "du"]), "between lanes").resting_on(lattice),
    ]


def _draw_envelope(ax: Axes, run: xr.Dataset, fit: xr.Dataset) -> None:
    plots.tail(fit, ax=ax)
    add_title(ax, r"Total correlation, with a fit of $A e^{-r/\xi}$ to its envelope", run)


def _claim_on_xi(statement: str, paper: float, fit: xr.Dataset) -> Claim:
    judge = partial(about, statement, paper)
    return against_fit(judge, fit, "xi").with_note(describe_window(fit))


def _first_decay_in_continuum(run: xr.Dataset, automatic_fit: xr.Dataset) -> Claim:
    """Judge xi in a fixed window near contact, and in the automatic one."""
    statement = "Continuum, density 0.25: length of the first decay"
    paper = 3.2
    near_fit = fit_quietly(run, form="exponential", r_min=1, r_max=8)
    near_contact = _claim_on_xi(statement, paper, near_fit)
    automatic = _claim_on_xi(statement, paper, automatic_fit)
    return near_contact.confirmed_by(automatic)


def _relative_gaps_to_equilibrium(lattice: xr.Dataset) -> xr.Dataset:
    """Return the run with the variable `gap` = g / g_equilibrium - 1, which is NaN where exclusion forbids a pair."""
    undriven_g = equilibrium(Lattice(length=200, density=0.4), r_max=40)["g"]
    undriven_g = undriven_g.where(undriven_g > 0)
    return lattice.assign(gap=lattice["g"] / undriven_g - 1, gap_err=lattice["g_err"] / undriven_g)


def _near_equilibrium(gaps: xr.Dataset, which_pairs: str) -> Claim:
    statement = f"Lattice, density 0.4: largest relative gap to equilibrium's g, {which_pairs}"
    return between(statement, "a few percent", largest_size(gaps, "gap"), 0.01, 0.1)

"""Figure 11 and Table I: the lattice's tail h(r) = A r^-phi. `tail_fits.py` explains the terms."""

from matplotlib.figure import Figure

from jaxladder import plots
from jaxladder.paper.claims import Claim
from jaxladder.paper.layout import add_title, panels
from jaxladder.paper.runs import LATTICE_TAIL_DENSITIES
from jaxladder.paper.store import Runs
from jaxladder.paper.tail_fits import claim_on_phi, draw_table, fit_in_lattice_window, fit_quietly
from jaxladder.paper.values import Value

# The paper's phi, by density.
_TABLE_I = {
    0.05: Value(1.93, 0.04),
    0.1: Value(1.98, 0.02),
    0.125: Value(2.10, 0.03),
    0.15: Value(1.96, 0.02),
    0.2: Value(1.99, 0.03),
    0.25: Value(1.95, 0.05),
    0.3: Value(2.16, 0.13),
}


def fig11(runs: Runs, figure: Figure) -> list[Claim]:
    """Draw h(r) with and without its offset, and judge the exponent that the paper's text gives."""
    run = runs["lattice-tail-0.125"]
    fit = fit_in_lattice_window(run)

    left, right = panels(figure, 2)
    plots.tail(run, ax=left)
    add_title(left, "Total correlation, as measured", run)
    plots.tail(fit, ax=right)
    add_title(right, r"Less its offset, with a fit of $A r^{-\phi}$", run)

    claim = claim_on_phi("Lattice, density 0.125: phi in the text", Value(2.11, 0.03), fit)
    return [claim.resting_on(run)]


def table1(runs: Runs, figure: Figure) -> list[Claim]:
    """Draw the tails of Table I, and judge each exponent in both the fixed and the automatic window."""
    tails = [runs[f"lattice-tail-{density}"] for density in LATTICE_TAIL_DENSITIES]
    fixed_fits = [fit_in_lattice_window(run) for run in tails]
    automatic_fits = [fit_quietly(run) for run in tails]
    papers_exponents = [_TABLE_I[density] for density in LATTICE_TAIL_DENSITIES]

    fits_by_label = {"$r$ = 8 to 40": fixed_fits, "automatic window": automatic_fits}
    draw_table(figure, fixed_fits, fits_by_label, papers_exponents)

    claims = []
    for row, density in enumerate(LATTICE_TAIL_DENSITIES):
        statement = f"Table I, density {density}: phi"
        fixed = claim_on_phi(statement, papers_exponents[row], fixed_fits[row])
        automatic = claim_on_phi(statement, papers_exponents[row], automatic_fits[row])
        claims.append(fixed.confirmed_by(automatic).resting_on(tails[row]))
    return claims

"""Figures 2 to 5, from the master equation at the rates 2, 1, 1."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from jaxladder import plots
from jaxladder.models import Lattice
from jaxladder.models.lattice import ladder_table
from jaxladder.paper.claims import A_LITTLE, Claim, Value, about, between, compared, exactly, of_order, peak
from jaxladder.paper.layout import panels, side_by_side, titled
from jaxladder.paper.runs import Runs
from jaxladder.theory.master.solution import exact
from jaxladder.theory.master.state_space import StateSpace

RATES = {"alpha": 2, "beta": 1, "gamma": 1}
_LENGTHS = (16, 17, 18, 19)


def ring(runs: Runs, length: int) -> xr.Dataset:
    """The exact solution of this ring, at every N that can move."""
    model = Lattice(length=length, particles=range(1, length - 1 + length % 2), **RATES)
    return runs.solved(f"exact-{length}", exact, model, r_max=0)


def fig2(runs: Runs, figure: Figure) -> Iterator[Claim]:
    """R on small rings"""
    _draw(runs, figure, _LENGTHS, ["R"], "Fraction of the particles in the undriven lane")
    rings = {length: ring(runs, length) for length in _LENGTHS}
    excess, density = rings[19]["R"].values - 0.5, rings[19]["density"].values
    below = int(np.argmax(excess < -1e-9))
    crossing = np.interp(0, excess[[below, below - 1]], density[[below, below - 1]])
    yield about("Density at which R falls through 1/2, L=19", 0.3, Value(crossing))
    yield about("Density of the greatest R, L=19", 0.2, peak(rings[19], "R", "density"))
    least = {int(each["particles"][each["R"] > 0.5 + 1e-9].min()) for each in rings.values()}
    yield exactly("Least N with R above 1/2", "3", ", ".join(map(str, least)), least == {3})
    first = int(rings[18]["particles"][rings[18]["absorbing_classes"] > 0].min())
    yield exactly("Least N with absorbing configurations, L=18", "2L/3", first, first == 12)
    moving = sum(
        int(StateSpace(ladder_table("half", "full", length), length - 1).move_counts.sum())
        for length in (16, 18)
    )
    yield exactly("Moves at N = L - 1, L=16 and 18", "none", moving, not moving)
    components = max(int(each["closed_components"].max()) for each in rings.values())
    yield exactly("Closed sets of moving configurations, L=16 to 19", "1", components, components == 1)


def fig3(runs: Runs, figure: Figure) -> Iterator[Claim]:
    """Currents on small rings"""
    _draw(runs, figure, _LENGTHS, ["j_u", "j_d"], "Currents in the undriven and the driven lane")
    odd = ring(runs, 19)
    yield about(
        "Density of the greatest j_d, L=19", 0.165, peak(odd, "j_d", "density"), "about 0.16, or 0.17"
    )
    yield about("Density of the greatest j_u, L=19", 0.28, peak(odd, "j_u", "density"))
    dense = odd.sel(particles=16)
    yield about("j_u / j_d at density 0.42", 1, Value((dense["j_u"] / dense["j_d"]).item()))
    one, two = (19 * (odd["j_d"] + odd["j_u"]).sel(particles=19 - holes).item() for holes in (1, 2))
    velocity = 2 * RATES["alpha"] * RATES["gamma"] / (RATES["alpha"] + 2 * RATES["gamma"])
    yield compared(
        "Velocity of one hole, odd L",
        Value(velocity),
        Value(one),
        f"2 alpha gamma / (alpha + 2 gamma) = {velocity:g}",
    )
    statement = "Total current of two holes over that of one, L=19"
    yield between(statement, "a little below 1", Value(two / one), 1 / A_LITTLE, 1)


def fig4(runs: Runs, figure: Figure) -> Iterator[Claim]:
    """The entropy per site that the drive removes"""
    _draw(runs, figure, (17, 19), ["entropy_drop"], "Entropy per site that the drive removes")
    yield about(
        "Density of the greatest entropy drop, L=19", 0.22, peak(ring(runs, 19), "entropy_drop", "density")
    )


def fig5(runs: Runs, figure: Figure) -> Iterator[Claim]:
    """Mean probability by the number of driven particles, L=19, N=8"""
    solved = runs.solved("exact-19-8", exact, Lattice(length=19, particles=8, **RATES), details=True)
    mean, (ax,) = solved["mean_probability"], panels(figure)
    plots.sweep(solved, "mean_probability", ax=ax).set(
        xlabel="particles in the driven lane, $n_d$", ylabel="probability"
    )
    titled(ax, "Mean probability of a configuration of 8 particles, exact", solved)
    middle, *ends = ((mean.sel(n_d=n) / mean.sel(n_d=8 - n)).item() for n in (3, 1, 0))
    yield between(
        "Mean probability, 3 driven particles over 5", "a little above 1", Value(middle), 1, A_LITTLE
    )
    yield exactly(
        "The same, 1 over 7 and 0 over 8", "below 1", f"{ends[0]:.3f}, {ends[1]:.3f}", max(ends) < 1
    )

    solved = runs.solved("exact-16-8", exact, Lattice(length=16, particles=8, **RATES), details=True)
    index = int(np.argmax(solved["class_members"].values))
    largest = {
        name: solved[f"class_{name}"].values[index]
        for name in ("n_d", "J_d", "J_u", "members", "p_mean", "p_std")
    }
    found = tuple(round(largest[name]) for name in ("members", "n_d", "J_d", "J_u"))
    text = "{} with n_d={}, J_d={}, J_u={}".format
    yield exactly(
        "Largest current class, L=16, N=8", text(1497, 4, 4, 0), text(*found), found == (1497, 4, 4, 0)
    )
    p = np.sort(solved["probability"].values[solved["class_index"].values == index])
    yield compared("Its least probability", Value(1.3e-6, 5e-8), Value(p[0]), "1.3e-06")
    yield compared("Its greatest probability", Value(1.23e-4, 5e-7), Value(p[-1]), "0.000123")
    gaps = np.diff(p) / p[1:]
    equal = int((gaps < 1e-10).sum())
    shown = f"{equal}; the closest two differ by {gaps.min():.0e} of their value"
    yield exactly("Its pairs of equal probability", "1", shown, equal == 1)
    yield of_order("Its standard deviation over its mean", 1, Value(largest["p_std"] / largest["p_mean"]))


def _draw(runs: Runs, figure: Figure, lengths: tuple[int, ...], names: list[str], what: str) -> None:
    rings = side_by_side([ring(runs, length) for length in lengths], names)
    titled(plots.sweep(rings, names, x="density", ax=panels(figure)[0]), f"{what}, exact", rings)

"""How R - 1/2 and the amplitude of the tail grow with the bias. See docs/bias.md.

R is the fraction of particles in the undriven lane. The bias b is the strength of the drive, from 0 to 1.
A reflection turns b into -b, so the fits have only even powers of b.

The same command resumes after an interruption.
"""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from amplitude import amplitudes
from fitting import linear_fit
from folder import Folder, from_command_line, shown, table
from matplotlib.figure import Figure

import jaxladder as jl
from jaxladder.plots.panel import Panel
from jaxladder.results.notation import with_error


class Series(NamedTuple):
    """A sweep over the bias, on one ring."""

    name: str
    model: Any
    burn_in: float
    time: float
    seed: int


# The runs, WEAK_COUNT and the windows of the amplitude were fixed before any of these runs was looked at.
DENSITY = 0.125
_LATTICE = jl.Lattice(length=256, density=DENSITY, bias=[0, 0.2, 0.3, 0.4, 0.5, 0.6, 0.8, 1])
_CONTINUUM = jl.Continuum(length=256, density=DENSITY, bias=[0, 0.1, 0.15, 0.2, 0.3, 0.4, 0.6, 0.8, 1])
SERIES = [
    Series("lattice", _LATTICE, 2e4, 6e5, seed=1),
    Series("lattice, gamma = 0.1", _LATTICE.replace(gamma=0.1), 4e4, 6e5, seed=2),
    Series("continuum", _CONTINUUM, 2.5e5, 1.2e6, seed=3),
]
LONGER_RING = Series("continuum, L = 512", _CONTINUUM.replace(length=512, bias=[0.2, 1]), 8e5, 1e6, seed=4)
WEAK_COUNT = 4
"""So many of the biases above 0 count as weak."""

SMALL_BIASES = [0.025, 0.05]
"""For the theories, which have no noise."""
COLUMNS = 9
EXACT_RING = {"length": 128, "particles": 3}
"""Three particles are the fewest for which R is not 1/2, and they have a tail too."""

QUANTITIES = {"excess": "R - 1/2", "near": "A, near", "far": "A, far"}


def measured(folder: Folder, series: Series) -> xr.Dataset:
    """Return the run of a series, with h out to half the ring."""
    ensemble = {"ladders": 16384, "pack": 512}
    if isinstance(series.model, jl.Continuum):
        ensemble = {"ladders": 1024, "pack": 64, "bin_width": 1}
    return folder.run(
        f"bias-{series.seed}",
        series.model,
        burn_in=series.burn_in,
        time=series.time,
        r_max=int(series.model.length) // 2,
        modes=0,
        seed=series.seed,
        **ensemble,
    )


def effects(result: xr.Dataset) -> dict[str, xr.DataArray]:
    """Return the quantities that the drive causes. All are 0 without it."""
    return {"excess": result.R - 0.5, **amplitudes(result)}


def effective_power(bias: np.ndarray, values: np.ndarray) -> float:
    """Return the p of the power law b^p through two points."""
    return np.log(values[1] / values[0]) / np.log(bias[1] / bias[0])


def fit_rows(name: str, found: xr.Dataset) -> list[list[str]]:
    """Return the fits of c2 b^2 + c4 b^4 to each quantity: for the weak biases, and for all."""
    driven = found.sel(bias=found.bias > 0)
    rows = []
    for quantity, text in QUANTITIES.items():
        for points in (driven.isel(bias=slice(WEAK_COUNT)), driven):
            bias = points.bias.values
            data = points[quantity].values, points[f"{quantity}_err"].values
            both = linear_fit([bias**2, bias**4], *data)
            coefficients = map(with_error, both.coefficients, both.errors)
            alone = [linear_fit([bias**power], *data) for power in (2, 4)]
            misfits = [fit.misfit for fit in (both, *alone)]
            rows.append([name, text, f"{bias[-1]:g}", *coefficients, *misfits])
    return rows


def value_rows(name: str, run: xr.Dataset, found: xr.Dataset) -> list[list[str]]:
    """Return what was measured at each bias."""
    rows = []
    for bias in found.bias.values:
        cells = [shown(found.sel(bias=bias), quantity) for quantity in QUANTITIES]
        point = run.sel(bias=bias)
        passes = "yes" if point.stationary and point.errors_reliable else "no"
        rows.append([name, f"{bias:g}", *cells, f"{point.relaxation_time.item():.2g}", passes])
    return rows


def theory_row(series: Series) -> list[str]:
    """Return the limit of a small bias on the lattice: for the infinite ring, and for three particles."""
    rates = {"gamma": series.model.gamma, "bias": SMALL_BIASES}
    bias = np.array(SMALL_BIASES)
    infinite = jl.cluster(jl.Lattice(density=DENSITY, **rates), columns=COLUMNS, r_max=0)
    excess = infinite.R.values - 0.5
    c4, c2 = np.polyfit(bias**2, excess / bias**2, 1)

    few = jl.exact(jl.Lattice(**EXACT_RING, **rates), r_max=EXACT_RING["length"] // 2)
    curves = [excess, *(each.values for each in effects(few).values())]
    powers = [f"{effective_power(bias, curve):.3f}" for curve in curves]
    return [series.name, f"{c2:.4g}", f"{c4:.2g}", *powers]


def picture(found: dict[str, xr.Dataset]) -> Figure:
    """Return R - 1/2 and the near amplitude against the bias, on log axes."""
    figure = Figure(figsize=(12, 4.8), layout="constrained")
    labels = {"excess": "$R - 1/2$", "near": "$A$"}
    for ax, (quantity, label) in zip(figure.subplots(1, 2), labels.items(), strict=True):
        panel = Panel(ax)
        for name, result in found.items():
            driven = result.sel(bias=result.bias > 0)
            curve = panel.curve(name.replace("gamma", r"$\gamma$"))
            panel.points(curve, driven.bias, driven[quantity], driven[f"{quantity}_err"], linestyle="")
            _draw_power(panel, driven, quantity, 2 if quantity == "excess" else 4)
        ax.set(xscale="log", yscale="log")
        panel.finish("bias $b$", label)
    return figure


def _draw_power(panel: Panel, driven: xr.Dataset, quantity: str, power: int) -> None:
    """Draw the multiple of b^power that best fits the weak biases, over the range of all."""
    weak = driven.isel(bias=slice(WEAK_COUNT))
    fit = linear_fit([weak.bias.values**power], weak[quantity].values, weak[f"{quantity}_err"].values)
    ends = driven.bias.values[[0, -1]]
    panel.ax.plot(ends, fit.coefficients * ends**power, color="grey", linewidth=0.8, zorder=0)
    panel.key(f"slope {power}", linewidth=0.8)


def main(folder: Folder) -> None:
    runs = {series.name: measured(folder, series) for series in (*SERIES, LONGER_RING)}
    found = {name: jl.derive(effects, run) for name, run in runs.items()}
    fitted = {series.name: found[series.name] for series in SERIES}
    folder.keep("bias", picture(fitted))

    values = [row for name, run in runs.items() for row in value_rows(name, run, found[name])]
    fits = [row for name, result in fitted.items() for row in fit_rows(name, result)]
    limits = [theory_row(series) for series in SERIES if isinstance(series.model, jl.Lattice)]
    exact_powers = [f"exact power of {text}" for text in QUANTITIES.values()]
    folder.report(
        table(["model", "bias", *QUANTITIES.values(), "relaxation time", "passes"], values),
        table(["model", "quantity", "up to", "c2", "c4", "chi2", "b^2 alone", "b^4 alone"], fits),
        table(["model", "cluster c2", "cluster c4", "cluster power", *exact_powers], limits),
    )


if __name__ == "__main__":
    main(from_command_line(__doc__, "bias-study"))

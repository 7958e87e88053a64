"""The tables and pictures of docs/tails.md."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from folder import Folder, shown, table
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxladder.analysis.infinite.smoothing import WIDTH
from jaxladder.analysis.tails.curve import Curve
from jaxladder.plots.style import COLOURS, MARKERS
from jaxladder.results.notation import with_error

LEVEL = 0.01
"""Where h has fallen to this, r is called the cluster's reach."""
DIP = (2, 4)
"""In reaches."""
DENSE_DIP = (14, 50)
LEVELS = (0.1, 0.03, LEVEL)


class Case(NamedTuple):
    density: float
    runs: list[xr.Dataset]
    limit: xr.Dataset

    def where(self, level: float) -> float:
        """The r at which the smoothed h falls to that level."""
        falling = np.minimum.accumulate(np.maximum(self.limit.h_smooth.values, 1e-12))
        return float(np.exp(np.interp(-np.log(level), -np.log(falling), np.log(self.limit.r_smooth))))


class Dip(NamedTuple):
    """A window in r, over which a ring's mean h is compared with its own plateau."""

    low: float
    high: float
    unit: float

    def fitting(self, runs: Sequence[xr.Dataset]) -> list[xr.Dataset]:
        return [run for run in runs if self.high <= run.length / 4]

    def depth(self, run: xr.Dataset) -> tuple[float, float]:
        """With its error. The tapered window cancels the lattice's alternation."""
        curve = Curve.of_point(run, raw=False)
        bins = curve.between(self.low, self.high)
        mean = np.average(curve.h[:, bins], axis=1, weights=np.hanning(len(bins) + 2)[1:-1])
        return mean[0] / self.unit, float(curve.jackknife.error(mean)) / self.unit


def second_half(run: xr.Dataset) -> xr.Dataset:
    """Of a run whose blocks are stretches of time, pack after pack."""
    by_pack = np.arange(run.sizes["block"]).reshape(run.attrs["packs"], -1)
    late = by_pack[:, by_pack.shape[1] // 2 :].ravel()
    return run.isel(block=late).assign(measured_time=run.measured_time / 2)


def write(folder: Folder, continuum: Sequence[Case], lattice: Sequence[Case], control: xr.Dataset) -> None:
    folder.keep("tails-continuum", continuum_figure(continuum))
    folder.keep("tails-lattice", lattice_figure(lattice))
    every = [*continuum, *lattice]
    folder.report(
        runs_table(every),
        exponents_table(continuum),
        dips_table(continuum, lattice[-1], control),
        fits_table(every),
    )


def runs_table(cases: Sequence[Case]) -> str:
    def cells(case: Case, run: xr.Dataset) -> list[object]:
        ring = case.limit.sel(length=run.length)
        tau, particles = run.relaxation_time.item(), run.particles.item()
        return [
            f"{run.attrs['model']}, {case.density}",
            f"{run.length.item():g}",
            f"{run.attrs['packs']} x {run.attrs['pack']}",
            f"{tau:.1e}".replace("e+0", "e"),
            *(f"{run[name].item() / tau:.0f}" for name in ("burn_in", "measured_time")),
            f"{run.drift.item():.1f}",
            "yes" if run.stationary and run.errors_reliable else "no",
            with_error(-particles * ring.offset.item(), particles * ring.offset_err.item()),
            shown(ring, "r_star"),
        ]

    headings = ["model, density", "L", "ladders", "tau", "burn-in / tau", "time / tau", "drift", "passes"]
    return table(
        [*headings, "-N x offset", "r\\*"], (cells(case, run) for case in cases for run in case.runs)
    )


def exponents_table(cases: Sequence[Case]) -> str:
    def cells(case: Case) -> list[object]:
        limit = case.limit.assign_coords(r_smooth=np.log(case.limit.r_smooth))
        inner = limit.sel(r_smooth=slice(np.log(6), np.log(case.where(LEVEL))))
        least = inner.isel(r_smooth=int(inner.phi_local.argmin("r_smooth")))
        local = [(np.exp(least.r_smooth.item()), least)]
        local += [
            (r, limit[["phi_local", "phi_local_err"]].interp(r_smooth=np.log(r)))
            for r in map(case.where, LEVELS)
        ]
        return [case.density, *(f"{shown(each, 'phi_local')} at {r:.0f}" for r, each in local)]

    return table(
        ["density", "least from r = 6 on", *(f"at h = {level}" for level in LEVELS)], map(cells, cases)
    )


def dips_table(continuum: Sequence[Case], dense: Case, control: xr.Dataset) -> str:
    """Each ring is a separate test, with no extrapolation."""
    rows, unseen = [], []
    for case in continuum:
        low, high = np.multiply(DIP, case.where(LEVEL))
        dip = Dip(low, high, unit=1e-4)
        rows.append(_dip_row(f"continuum, {case.density}", dip, case.runs))
        unseen += [dip.depth(run) for run in dip.fitting(case.runs) if not run.attrs["from_paper"]]
    dense_dip = Dip(*DENSE_DIP, unit=1e-7)
    rows += [
        ["continuum, all", "", "1e-4", "less the rings that chose the window", _pooled(unseen), ""],
        _dip_row(f"lattice, {dense.density}", dense_dip, dense.runs),
        _dip_row("the control", dense_dip, [control]),
    ]
    return table(["model, density", "r", "unit", "mean h, by L", "pooled", "late"], rows)


def _dip_row(name: str, dip: Dip, runs: Sequence[xr.Dataset]) -> list[str]:
    rings = dip.fitting(runs)
    depths = {run.length.item(): dip.depth(run) for run in rings}
    late = [dip.depth(second_half(run)) for run in rings if run.attrs["errors_from"] != "packs"]
    return [
        name,
        f"{dip.low:.0f} to {dip.high:.0f}",
        f"{dip.unit:.0e}".replace("-0", "-"),
        ", ".join(f"{with_error(*depth)} at {length:g}" for length, depth in depths.items()),
        _pooled(list(depths.values())),
        _pooled(late),
    ]


def _pooled(dips: Sequence[tuple[float, float]]) -> str:
    values, errors = np.reshape(dips, (-1, 2)).T
    weights = errors**-2
    return with_error(weights @ values / weights.sum(), weights.sum() ** -0.5) if dips else "none"


def fits_table(cases: Sequence[Case]) -> str:
    def cells(case: Case) -> list[object]:
        limit = case.limit
        from_h = f"{shown(limit, 'phi')}, r = {limit.r_min.item():.0f} to {limit.r_max.item():.0f}"
        return [
            f"{limit.attrs['model']}, {case.density}",
            "none" if limit.phi.isnull() else from_h,
            shown(limit, "phi_sensitivity"),
            "none" if limit.phi_S.isnull() else f"{shown(limit, 'phi_S')}, q < {limit.q_max.item():.2g}",
            f"{shown(limit, 'amplitude_r2')}, q < {limit.q_max_r2.item():.2g}",
            *(shown(limit, name) for name in ("S0", "r_zero")),
            f"{limit.nonlinearity.item():.1f}",
        ]

    headings = [
        "model, density",
        "phi from h",
        "its sensitivity",
        "phi from S",
        "A from S, if phi = 2",
        "S(0)",
        "zero of h",
    ]
    return table([*headings, "nonlinearity"], map(cells, cases))


def continuum_figure(cases: Sequence[Case]) -> Figure:
    figure = Figure(figsize=(11, 7.5), layout="constrained")
    (zeros, exponents), (dips, waves) = figure.subplots(2, 2)
    for case, look in zip(cases, _looks(cases), strict=True):
        limit, reach = case.limit, case.where(LEVEL)
        zeros.errorbar(limit.length, limit.r_star, limit.r_star_err, **look)
        if limit.r_zero.notnull():
            zero, error = limit.r_zero.item(), limit.r_zero_err.item()
            zeros.axhspan(zero - error, zero + error, color=look["color"], alpha=0.2, linewidth=0)
        near = limit.where(limit.r_smooth <= 1.5 * reach, drop=False)
        exponents.errorbar(limit.r_smooth, near.phi_local, near.phi_local_err, **look)
        dips.errorbar(limit.r_smooth / reach, 1e3 * limit.h_smooth, 1e3 * limit.h_smooth_err, **look)
        _waves(waves, limit.q * reach, limit, look)
    zeros.set(xscale="log", yscale="log", xlabel="L", ylabel="r*; bands: zero of the extrapolated h")
    exponents.set(xscale="log", ylim=(0.8, 5), xlabel="r", ylabel="local exponent")
    dips.set(xscale="log", xlim=(0.9, 7), ylim=(-3, 6), xlabel="r / reach", ylabel="1000 x smoothed h")
    dips.set_xticks([1, 2, 3, 4, 6], ["1", "2", "3", "4", "6"])
    dips.tick_params(which="minor", labelbottom=False)
    dips.axhline(0, color="0.6", linewidth=0.8, zorder=0)
    waves.set(xlim=(0, 2), ylim=(3.6, 5.7), xlabel="q x reach", ylabel="S(q)")
    zeros.set_yticks([20, 50, 100, 200], ["20", "50", "100", "200"])
    zeros.tick_params(which="minor", labelleft=False)
    zeros.legend(fontsize="small", frameon=False)
    return figure


def lattice_figure(cases: Sequence[Case]) -> Figure:
    figure = Figure(figsize=(11, 7), layout="constrained")
    for case, look, (pairs, waves) in zip(
        cases, _looks(cases), figure.subplots(len(cases), 2, squeeze=False), strict=True
    ):
        limit = case.limit.sel(r_smooth=slice(8, None), q=slice(0.5))
        scale = limit.r_smooth**2 / np.exp(2 * WIDTH**2)
        pairs.errorbar(limit.r_smooth, scale * limit.h_smooth, scale * limit.h_smooth_err, **look)
        amplitude, error = limit.amplitude_r2.item(), limit.amplitude_r2_err.item()
        pairs.axhspan(
            amplitude - error, amplitude + error, color="0.8", label="A from S, if phi = 2", zorder=0
        )
        pairs.set(xscale="log", xlabel="r", ylabel="r^2 h, smoothed")
        pairs.set_xticks([10, 20, 30], ["10", "20", "30"])
        pairs.tick_params(which="minor", labelbottom=False)
        pairs.legend(fontsize="small", frameon=False, loc="upper center")
        _waves(waves, limit.q, limit, look)
        waves.set(xlim=(0, None), xlabel="q", ylabel="S(q)")
        waves.ticklabel_format(useOffset=False)
    return figure


def _waves(axes: Axes, x: xr.DataArray, limit: xr.Dataset, look: dict[str, Any]) -> None:
    axes.errorbar(x, limit.S, limit.S_err, **look | {"linestyle": "", "markersize": 2.5, "linewidth": 0.7})


def _looks(cases: Sequence[Case]) -> list[dict[str, Any]]:
    styles = zip(cases, COLOURS, MARKERS, strict=False)
    return [
        {
            "label": f"density {case.density}",
            "color": colour,
            "marker": marker,
            "markersize": 4,
            "linewidth": 1,
        }
        for case, colour, marker in styles
    ]

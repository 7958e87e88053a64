"""The tables and pictures of docs/tails.md."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from folder import Folder, shown, table
from matplotlib.figure import Figure

from jaxladder.analysis.tails.curve import Curve
from jaxladder.analysis.tails.smoothing import WIDTH
from jaxladder.plots import words
from jaxladder.plots.panel import Panel
from jaxladder.results.notation import with_error

LEVEL = 0.01
"""Where h has fallen to this, r is called the cluster's reach."""
DIP = (2, 4)
"""The range of r in which the continuum's h may dip below zero, in reaches."""
DENSE_DIP = (14, 50)
"""The same for the dense lattice, in sites."""
LEVELS = (0.1, 0.03, LEVEL)


class Case(NamedTuple):
    """The runs of one density, and their limit for the infinite ring."""

    density: float
    runs: list[xr.Dataset]
    limit: xr.Dataset

    def where(self, level: float) -> float:
        """Return the r at which the smoothed h falls to that level."""
        falling = np.minimum.accumulate(np.maximum(self.limit.h_smooth.values, 1e-12))
        return float(np.exp(np.interp(-np.log(level), -np.log(falling), np.log(self.limit.r_smooth))))


class Dip(NamedTuple):
    """A window in r, over which a ring's mean h is compared with its own plateau."""

    low: float
    high: float
    unit: float

    def fitting(self, runs: Sequence[xr.Dataset]) -> list[xr.Dataset]:
        """Return the runs whose plateau lies beyond the window."""
        return [run for run in runs if self.high <= run.length / 4]

    def depth(self, run: xr.Dataset) -> tuple[float, float]:
        """Return the mean h in the window, and its error. The taper cancels the lattice's alternation."""
        curve = Curve.of_point(run, raw=False)
        bins = curve.between(self.low, self.high)
        mean = np.average(curve.h[:, bins], axis=1, weights=np.hanning(len(bins) + 2)[1:-1])
        return mean[0] / self.unit, float(curve.jackknife.error(mean)) / self.unit


def second_half(run: xr.Dataset) -> xr.Dataset:
    """Return the later half of a run whose blocks are stretches of time, pack after pack."""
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
    """Return the depth of the dip on each ring. Each is a separate test, with no extrapolation."""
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
    figure = _figure(cases)
    zeros, exponents, dips, waves = map(Panel, figure.subplots(2, 2).flat)
    for case in cases:
        limit, reach, curve = case.limit, case.where(LEVEL), zeros.curve(rf"$\rho = {case.density}$")
        zeros.points(curve, limit.length, limit.r_star, limit.r_star_err)
        if limit.r_zero.notnull():
            _level(zeros, limit, "r_zero", curve.colour, "zero of $h$ on the infinite ring")
        near = limit.sel(r_smooth=slice(1.5 * reach))
        far, long = limit.sel(r_smooth=slice(reach, None)), limit.sel(q=slice(2 / reach))
        exponents.points(curve, near.r_smooth, near.phi_local, near.phi_local_err)
        dips.points(curve, far.r_smooth / reach, far.h_smooth, far.h_smooth_err)
        waves.points(curve, long.q * reach, long.S, long.S_err, linestyle="", markersize=2.5)
    zeros.ax.set(xscale="log", yscale="log", title="Zero of $h$ on each ring")
    zeros.finish("$L$", "$r^*$")
    exponents.ax.set(xscale="log", title="Local exponent on the infinite ring")
    exponents.finish("$r$", r"$-d \ln h / d \ln r$")
    dips.ax.set(xscale="log", title=f"The far end of $h$, which is {LEVEL} at the reach")
    dips.reference(0, "$h = 0$")
    dips.finish("$r$ / reach", "$h$, smoothed")
    waves.ax.set_title("Structure factor on the infinite ring")
    waves.finish(r"$q \times$ reach", "$S(q)$")
    return figure


def lattice_figure(cases: Sequence[Case]) -> Figure:
    figure = _figure(cases)
    for case, row in zip(cases, figure.subplots(len(cases), 2, squeeze=False), strict=True):
        limit, (pairs, waves) = case.limit.sel(r_smooth=slice(8, None), q=slice(0.5)), map(Panel, row)
        scale, curve = limit.r_smooth**2 / np.exp(2 * WIDTH**2), pairs.curve(rf"$\rho = {case.density}$")
        pairs.points(curve, limit.r_smooth, scale * limit.h_smooth, scale * limit.h_smooth_err)
        _level(pairs, limit, "amplitude_r2", curve.colour, "$A$ from $S(q)$, if $h = A / r^2$")
        pairs.ax.set(xscale="log", title="The tail on the infinite ring")
        pairs.finish("$r$", "$r^2 h$, smoothed")
        waves.points(curve, limit.q, limit.S, limit.S_err, linestyle="", markersize=2.5)
        waves.ax.set_title("Structure factor on the infinite ring")
        waves.finish("$q$", "$S(q)$")
    return figure


def _figure(cases: Sequence[Case]) -> Figure:
    figure = Figure(figsize=(12, 8), layout="constrained")
    figure.suptitle(words.model(cases[0].runs[0].drop_vars(["length", "particles", "density"])))
    return figure


def _level(panel: Panel, limit: xr.Dataset, name: str, colour: str, text: str) -> None:
    value, error = limit[name].item(), limit[f"{name}_err"].item()
    panel.ax.axhspan(value - error, value + error, color=colour, alpha=0.2, linewidth=0)
    panel.key(f"{text}, with its error", linewidth=7, alpha=0.3)

"""Simulate the gallery's models, and draw their pictures. The folder keeps the runs, so none is made twice."""

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import jax.numpy as jnp
import known
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import jaxladder as jl
from jaxladder.plots import legends, words
from jaxladder.plots.palette import palette_of


class Runs(NamedTuple):
    file: Path
    tiny: bool

    def simulate(self, gas: jl.LatticeGas, **options: Any) -> xr.Dataset:
        tiny = {"ladders": 512, "time": 2, "burn_in": 0} if self.tiny else {}
        return jl.simulate(gas, out=self.file, **{"ladders": 4096} | options | tiny)

    def relax(self, gas: jl.LatticeGas, **options: Any) -> xr.Dataset:
        return jl.relax(gas, out=self.file, ladders=512 if self.tiny else 4096, **options)

    def cluster(self, gas: jl.LatticeGas) -> xr.Dataset:
        return (
            jl.cluster(gas.replace(density=[0.1, 0.2]), columns=4)
            if self.tiny
            else jl.cluster(gas, columns=6)
        )


def ladder(gas: jl.LatticeGas, runs: Runs, figure: Figure) -> xr.Dataset:
    """The paper's ladder with partial drive"""
    run = runs.simulate(gas.replace(density=np.linspace(0.05, 0.4, 8)), time=500, r_max=0)
    theory = runs.cluster(gas.replace(length=None, density=np.linspace(0.025, 0.4, 16)))
    left, right = figure.subplots(1, 2)
    share = [each.assign(share=each.density_u / (2 * each.density)) for each in (run, theory)]
    share[0]["share_err"] = run.density_u_err / (2 * run.density)
    jl.plots.sweep(share[0], "share", theory=share[1], ax=left).set_ylabel("$R$, the fraction in lane u")
    jl.plots.sweep(run, "j", theory=theory, ax=right)
    return run


def asep(gas: jl.LatticeGas, runs: Runs, figure: Figure) -> xr.Dataset:
    """The open ASEP, with hops forward at rate 1"""
    rates, edge = np.linspace(0.05, 0.75, 8).round(2), (1 - gas.rates["back"]) / 2
    run = runs.simulate(gas.replace(rates={"enter": rates, "leave": rates}), time=1000)
    left, middle, right = figure.subplots(1, 3)
    jl.plots.heat_map(run, "mean_density", x="enter", color="coolwarm", ax=left)
    left.plot([0, edge, edge, edge, 0.8], [0, edge, 0.8, edge, edge], color="black")
    left.set_title(r"lines: the phases' borders as $L \to \infty$", fontsize="medium")
    for x, y, phase in (
        (0.2, 0.6, "low\ndensity"),
        (0.6, 0.2, "high\ndensity"),
        (0.6, 0.6, "maximal\ncurrent"),
    ):
        left.text(x, y, phase, ha="center", va="center")

    exact, some = partial(known.asep, gas.length, gas.rates["back"]), run.sel(leave=[0.15, 0.25, 0.75])
    j = _each(lambda *ends: exact(*ends)[0], _axis("enter", np.linspace(0.025, 0.75, 30)), some.leave)
    jl.plots.sweep(some, "j", theory=_theory(run, "exact current", j=j), ax=middle)
    some = run.sel(enter=[0.15, 0.75], leave=[0.15, 0.75]).transpose("leave", ...)
    profile = _each(lambda *ends: exact(*ends)[1], some.enter, some.leave, output_core_dims=[["site"]])
    jl.plots.profile(some, theory=_theory(run, "exact profile", profile=0 * some.profile + profile), ax=right)
    return run


def langmuir(gas: jl.LatticeGas, runs: Runs, figure: Figure) -> xr.Dataset:
    r"""TASEP with Langmuir kinetics: hops at rate 1, and attach = detach = $\Omega / L$"""
    length, omega = _axis("length", [25, 100, 400]), _axis("omega", [0.3, 1.5])
    rates = dict.fromkeys(["attach", "detach"], omega / length)
    run, x = runs.simulate(gas.replace(length=length, rates=rates), time=3000), np.linspace(0, 1, 1000)
    for ax, each in zip(figure.subplots(1, 2), omega.values, strict=True):
        limit = known.langmuir(x, each, gas.rates["enter"], gas.rates["leave"])
        ax.plot(x, limit, "k--", linewidth=1, label=r"mean field, $L \to \infty$")
        jl.plots.profile(run.sel(omega=each), ax=ax).set_title(rf"$\Omega = {each}$")
    return run


def slow_bond(gas: jl.LatticeGas, runs: Runs, figure: Figure) -> xr.Dataset:
    """TASEP on a ring with one slow bond; all others have rate 1"""
    run = runs.simulate(gas.replace(rates={"slow": np.linspace(0.1, 1, 10).round(1)}), time=2000, r_max=0)
    (left, right), slow = figure.subplots(1, 2), _axis("slow", np.linspace(0, 1, 50))
    uniform = gas.particles * (gas.length - gas.particles) / (gas.length * (gas.length - 1))
    left.axhline(uniform, color="0.5", linestyle=":", label="exact without a slow bond")
    jl.plots.sweep(run, "j", theory=_theory(run, "mean field", j=slow / (1 + slow) ** 2), ax=left)
    some = run.sel(slow=[0.2, 0.5])
    plateaus = 0.5 + np.sign(run.site - run.site.mean()) * np.sqrt((0.25 - some.j).clip(0))
    theory = _theory(run, "densities that carry j", profile=0 * some.profile + plateaus)
    jl.plots.profile(some, theory=theory, ax=right)
    return run


def rods(gas: jl.LatticeGas, runs: Runs, figure: Figure) -> xr.Dataset:
    """Rods of 10 sites, with made-up rates from 0.1 to 1"""
    run = runs.simulate(gas.replace(rates={"enter": [0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2]}), time=5000)
    axes: dict[str, Axes] = figure.subplot_mosaic(
        [["j", "rates"], ["j", "profile"]], width_ratios=[1, 2.2], height_ratios=[1, 3.5]
    )
    rates = xr.DataArray(np.array(gas.moves[1].by_site), dims="site")
    axes["rates"].bar(run.site, rates, color="0.5")
    axes["rates"].set(ylabel="rate")
    axes["rates"].sharex(axes["profile"])
    enter = _axis("enter", np.geomspace(0.002, 0.2))
    free = _theory(run, "current without queues", j=1 / (1 / enter + (1 / rates[:10]).sum()))
    jl.plots.sweep(run, "j", theory=free, ax=axes["j"])
    some = run.sel(enter=[0.005, 0.1])
    free = _theory(run, "profile without queues", profile=0 * some.profile + some.j / rates)
    jl.plots.profile(some, theory=free, ax=axes["profile"]).set(yscale="log", ylim=(3e-3, 0.5))
    return run


def kls(gas: jl.LatticeGas, runs: Runs, figure: Figure) -> xr.Dataset:
    r"""The KLS model on a ring, with part = $1 + \varepsilon$ and join = $1 - \varepsilon$"""
    epsilon, (left, right) = _axis("ε", [-0.6, 0, 0.9]), figure.subplots(1, 2)
    swept = gas.replace(density=np.linspace(0.1, 0.9, 9), rates={"part": 1 + epsilon, "join": 1 - epsilon})
    run = runs.simulate(swept, time=300, r_max=10, modes=0)
    density = _axis("density", np.arange(2, gas.length - 1) / gas.length)
    j = _each(partial(known.kls, gas.length), (density * gas.length).round().astype(int), epsilon)
    jl.plots.sweep(run, "j", theory=_theory(run, "exact", j=j), ax=left)
    half, root = run.sel(density=0.5), np.sqrt((1 - epsilon) / (1 + epsilon))
    ising = _theory(run, "infinite Ising chain", g=0 * half.g + 1 + ((root - 1) / (root + 1)) ** run.r)
    jl.plots.pair_function(half, theory=ising, ax=right).set_title(r"$\rho = 1/2$")
    return run


def shear(gas: jl.LatticeGas, runs: Runs, figure: Figure) -> xr.Dataset:
    """A sheared strip with nearest-neighbour exclusion: no drive in lane a, and full drive in lane h"""
    run = runs.simulate(gas.replace(density=[0.1, 0.2, 0.25]), time=200, r_max=0, final=True)
    axes = figure.subplot_mosaic([["density", "j"], ["snapshot"] * 2], height_ratios=[2, 1])
    for name in ("density", "j", "density_err", "j_err"):
        stem, _, ending = name.partition("_")
        parts = [run[f"{stem}_{lane}" + f"_{ending}" * bool(ending)] for lane in run.lane.values]
        run[f"lane_{name}"] = xr.concat(parts, run.lane) / (run.density if stem == "density" else 1)
    undriven = partial(known.undriven_strip, run.lane.size, gas.length)
    undriven = _each(undriven, run.particles, output_core_dims=[["lane"]]) / run.density
    theory = _theory(run, "exact without the drive", lane_density=undriven.assign_coords(lane=run.lane))
    jl.plots.sweep(run, "lane_density", x="lane", theory=theory, ax=axes["density"])
    axes["density"].set_ylabel(r"$\rho_\mathrm{lane}\,/\,\rho$")
    jl.plots.sweep(run, "lane_j", x="lane", ax=axes["j"]).set_ylabel(r"$j_\mathrm{lane}$")
    jl.plots.configuration(
        run.sel(density=0.25), color="0.2", label="a snapshot at density 0.25", ax=axes["snapshot"]
    )
    return run


def tide(gas: jl.LatticeGas, runs: Runs, figure: Figure) -> xr.Dataset:
    """Symmetric exclusion beside a reservoir that is full and empty in turn"""
    period = 100
    protocol = {"t": [0, period / 2], "level": [1, 0]}
    run = runs.relax(gas, times=np.linspace(0, 4 * period, 161), protocol=protocol, period=period)
    exact = _each(partial(known.tide, gas.length, period), run.t, output_core_dims=[["site"]])
    theory = _theory(run, "relax", profile=0 * run.profile + exact).assign_attrs(theory="diffusion equation")
    left, right = figure.subplots(1, 2)
    jl.plots.space_time(run, ax=left)
    sites = {"lane": "0", "site": [0, 4, 12]}
    jl.plots.relaxation(run.sel(sites), "profile", theory=theory.sel(sites), ax=right)
    return run


def second_class(gas: jl.LatticeGas, runs: Runs, figure: Figure) -> xr.Dataset:
    """A TASEP on a ring, with second-class particles B"""
    left, right = figure.subplots(1, 2)
    jl.plots.space_time(jl.trajectory(gas, time=150, sample_every=1), ax=left).get_legend().remove()
    run = runs.simulate(gas.replace(particles={"A": np.arange(0, 91, 10)}), time=2000, r_max=0)
    first = _axis("particles_A", np.arange(91))
    j_a, j_b = known.second_class(gas.length, first, run.particles_B.item())
    jl.plots.sweep(run, ["j_A", "j_B"], theory=_theory(run, "exact", j_A=j_a, j_B=j_b), ax=right)
    return run


def abc(gas: jl.LatticeGas, runs: Runs, figure: Figure) -> xr.Dataset:
    """The ABC model: a ring of 150 sites coarsens at q = 0.7, and one of 12 has its exact number of walls"""

    def walls(occupancy: Any) -> Any:
        return (occupancy != jnp.roll(occupancy, 1, axis=-1)).mean()

    left, right = figure.subplots(1, 2)
    jl.plots.space_time(
        jl.trajectory(gas, time=3000, sample_every=10, burn_in=0), ax=left
    ).get_legend().remove()
    short = gas.replace(length=12, rates={"q": np.linspace(0.3, 1, 8).round(1)})
    run = runs.simulate(short, observables=walls, time=1000, r_max=0)
    exact = _each(partial(known.abc_walls, short.length), _axis("rate_q", np.linspace(0.25, 1, 16)))
    jl.plots.sweep(run, "walls", theory=_theory(run, "exact", walls=exact), ax=right)
    right.set(xlabel="$q$", ylabel="domain walls per site")
    return run


SIZES = {ladder: (11, 4.4), asep: (15, 4.6), langmuir: (11, 4.4), slow_bond: (11, 4.4), rods: (13, 5)}
SIZES |= {kls: (11, 4.4), shear: (11, 7), tide: (13, 4.8), second_class: (12, 4.8), abc: (12, 4.8)}


def _axis(name: str, values: Any) -> xr.DataArray:
    return xr.DataArray(values, coords={name: values})


def _each(function: Callable[..., Any], *arguments: xr.DataArray, **options: Any) -> xr.DataArray:
    return xr.apply_ufunc(function, *arguments, vectorize=True, **options)


def _theory(run: xr.Dataset, method: str, **values: xr.DataArray) -> xr.Dataset:
    """Known values as a result, whose method names them in the legend."""
    return xr.Dataset(values, attrs=run.attrs | {"method": method})


def main(arguments: list[str] | None = None) -> None:
    pictures = {draw.__name__.replace("_", "-"): draw for draw in SIZES}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", default="build/gallery", type=Path, help="default build/gallery")
    parser.add_argument("--only", nargs="+", choices=pictures, default=pictures, help="draw only these")
    parser.add_argument(
        "--tiny", action="store_true", help="far too few ladders and too short, to try the script"
    )
    options = parser.parse_args(arguments)
    options.folder.mkdir(parents=True, exist_ok=True)

    for name in options.only:
        draw, figure = pictures[name], Figure(SIZES[pictures[name]], layout="constrained")
        gas = jl.LatticeGas.from_file(Path(__file__).with_name(f"{name}.toml"))
        palette_of(figure).shared_scales = {}  # The panels then leave the legend to the figure.
        run = draw(gas, Runs(options.folder / f"{name}{'-tiny' * options.tiny}.nc", options.tiny), figure)
        legends.legend(figure, figure.axes, loc="outside right center")
        figure.suptitle(f"{draw.__doc__}\n{words.model(run)}")
        figure.savefig(options.folder / f"{name}.png", dpi=100)


if __name__ == "__main__":
    main()

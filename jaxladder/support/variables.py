"""The one table of the variables that results hold. Sweeps, files, merges, tables, plots and targets all read it.

A variable `x` may come with `x_err`, `x_blocks` and, along a time `t`, `x_t`. Those need no rows of their own.
"""

import json
import re
from collections.abc import Collection, Hashable, Mapping
from functools import partial
from typing import Any, Literal, NamedTuple


class Variable(NamedTuple):
    source: str
    """What gives it. For an observable, that is its name, and the name of its file in `observables/`."""
    axes: str
    """Its own dimensions, which follow those of the sweep, separated by spaces."""
    description: str
    shown: Literal["value", "figure", "check", ""] = ""
    """How a printed table has it: with its error, to three digits, as yes or NO, or not at all."""
    symbol: str = ""
    """For the axis of a plot, in matplotlib's mathtext."""
    scales: str = ""
    """Of the x and the y axis, if the overview picture draws it against its first dimension."""
    merge: Literal["mean", "all", "min", "max", "time", ""] = ""
    """How runs are pooled: by a mean with its errors and blocks, by the worst run, or by the time that they ran."""
    long_name: bool = False
    """Whether results carry the description, as the attribute `long_name`."""

    @property
    def dims(self) -> tuple[str, ...]:
        return tuple(self.axes.split())


_mean = partial(Variable, merge="mean", long_name=True)
_count = partial(Variable, "mobility", "", shown="value", merge="mean")
_check = partial(Variable, "diagnostics", "")
_exact = partial(Variable, long_name=True)
_by_class = partial(Variable, "details", "current_class")
_fit = partial(Variable, "fit")

# Checkpoints list the observables' sums in the order of their first rows here.
# fmt: off
VARIABLES = {
    "R": _mean("lanes", "", "fraction of particles in the undriven lane", "value", "$R$"),
    "j_d": _mean("lanes", "", "current in the driven lane", "value", "$j_d$"),
    "j_u": _mean("lanes", "", "current in the undriven lane", "value", "$j_u$"),
    "density_u": _mean("lanes", "", "particles per unit length in the undriven lane", "value", r"$\rho_u$"),
    "density_d": _mean("lanes", "", "particles per unit length in the driven lane", "value", r"$\rho_d$"),
    "g": _mean("pairs", "pair r", "pair function", "value", "$g(r)$"),
    "h": _mean("pairs", "r", "mean pair function minus 1", "value", "$h(r)$"),
    "S": _mean("structure", "q", "structure factor", "value", "$S(q)$"),

    "j": _mean("currents", "", "current per bond, over all lanes", "value", "$j$"),
    "mean_density": _mean("currents", "", "mean occupancy of a site", "value", r"$\bar\rho$"),
    "profile": _mean("profile", "lane site", "mean occupancy", "value", r"$\rho(x)$"),
    "jammed": _mean("jams", "", "fraction of the ladders in which nothing can move", symbol=r"$f_\mathrm{jammed}$"),

    "mobile_particles_u": _count("particles that can move, per unit length of the undriven lane",
                                 symbol=r"$\rho_u^\mathrm{mobile}$"),
    "mobile_particles_d": _count("particles that can move, per unit length of the driven lane",
                                 symbol=r"$\rho_d^\mathrm{mobile}$"),
    "mobile_vacancies_u": _count("sites that a move can fill, per unit length of the undriven lane",
                                 symbol=r"$v_u^\mathrm{mobile}$"),
    "mobile_vacancies_d": _count("sites that a move can fill, per unit length of the driven lane",
                                 symbol=r"$v_d^\mathrm{mobile}$"),
    "g_vacancy": _mean("vacancy_pairs", "pair r", "pair function of mobile vacancies",
                       symbol=r"$g_\mathrm{vacancy}(r)$"),
    "g_hole": _mean("hole_pairs", "pair r", "pair function of empty sites", symbol=r"$g_\mathrm{hole}(r)$"),
    "p_gap": _mean("gaps", "r", "distribution of the distance to the next particle",
                   symbol=r"$p_\mathrm{gap}(r)$", scales="linear log"),
    "p_cluster": _mean("clusters", "cluster_size", "fraction of the clusters",
                       symbol=r"$p_\mathrm{cluster}(n)$", scales="linear log"),
    "S_real": _mean("dynamic_structure", "lag q", "real part of the dynamic structure factor",
                    symbol=r"$\mathrm{Re}\,S(q,t)$"),
    "S_imag": _mean("dynamic_structure", "lag q", "imaginary part of the dynamic structure factor",
                    symbol=r"$\mathrm{Im}\,S(q,t)$"),
    "S_abs": _mean("dynamic_structure", "lag q", "modulus of the dynamic structure factor", "", "$|S(q,t)|$",
                   "linear linear"),
    "displacement": _mean("tagged", "lag", "mean displacement of a particle", "value",
                          r"$\langle\Delta x\rangle$"),
    "displacement_variance": _mean("tagged", "lag", "variance of a particle's displacement", "value",
                                   r"$\mathrm{Var}\,\Delta x$", "log log"),
    "Q": _mean("integrated_current", "lag", "mean integrated current", "value", r"$\langle Q\rangle$"),
    "Q_variance": _mean("integrated_current", "lag", "variance of the integrated current", "value",
                        r"$\mathrm{Var}\,Q$", "log log"),
    "Q_point_variance": _mean("integrated_current", "lag",
                              "variance of the net number of particles that pass a point", "value",
                              r"$\mathrm{Var}\,Q_\mathrm{point}$"),

    "block_weight": Variable("diagnostics", "block", "each block's share of the data", merge="time"),
    "measured_time": _check("time that was measured", symbol=r"$t_\mathrm{measured}$", merge="time"),
    "sample_every": _check("time between the snapshots of R and the currents", symbol=r"$t_\mathrm{sample}$",
                           merge="time"),
    "burn_in": _check("time before the measurement", "figure", r"$t_\mathrm{burn}$", merge="min"),
    "stationary": _check("whether the run looks stationary", "check", merge="all"),
    "errors_reliable": _check("whether the run is long enough for its errors", merge="all"),
    "relaxation_time": _check("decay time of the slowest monitored series", symbol=r"$\tau$", merge="max"),
    "drift": _check("greatest change of a monitored series, in standard errors", merge="max"),
    "advised_burn_in": _check("a burn-in that should do", symbol=r"$t_\mathrm{advised}$", merge="max"),

    "occupancy": Variable("configurations", "ladder t lane site", "1 on an occupied site, and 0 on an empty one"),
    "position": Variable("configurations", "ladder t particle", "place on the ring"),
    "in_d": Variable("configurations", "ladder t particle", "whether the particle is in the driven lane"),

    "entropy": _exact("theory", "", "entropy per site", "value", "$s$"),
    "entropy_drop": _exact("theory", "", "entropy per site below that of the uniform measure", "value",
                           r"$\Delta s$"),
    "p1": Variable("pinned", "", "probability of the undriven lane, behind a pinned pair", symbol="$p_1$"),
    "p1_infinite": Variable("pinned", "", "p1 on the infinite ring", "value", r"$p_1^\infty$"),
    "kappa": Variable("pinned", "", "decay of the profile per site", "value", r"$\kappa$"),
    "classes": Variable("theory", "", "number of configurations that differ by more than a rotation", "value"),
    "absorbing_classes": Variable("theory", "", "those of them in which nothing can move"),
    "closed_components": Variable("theory", "", "number of sets of configurations that cannot be left"),
    "residual": Variable("theory", "", "imbalance of the flows, over the total flow", "figure"),
    "inconsistency": Variable("theory", "", "difference between a cluster's left and right marginals"),
    "converged": Variable("theory", "", "whether the solver converged", "check"),
    "probability": Variable("details", "configuration", "stationary probability, summed over rotations",
                            symbol="$p$"),
    "mean_probability": Variable("details", "n_d", "mean probability of a configuration", "value",
                                 r"$\langle p\rangle$"),
    "class_J_d": _by_class("summed rate of the possible hops in the driven lane", symbol="$J_d$"),
    "class_J_u": _by_class("summed rate of the possible hops in the undriven lane, with their signs",
                           symbol="$J_u$"),
    "class_p_min": _by_class("least probability in the class", symbol=r"$p_\mathrm{min}$"),
    "class_p_max": _by_class("greatest probability in the class", symbol=r"$p_\mathrm{max}$"),
    "class_p_mean": _by_class("mean probability in the class", symbol=r"$\langle p\rangle$"),
    "class_p_std": _by_class("standard deviation of the probabilities in the class", symbol=r"$\sigma_p$"),
    "spectral_gap": Variable("spectrum", "", "least decay rate", "value", r"$\Gamma_\mathrm{min}$"),
    "gap_mode": Variable("spectrum", "", "wave number k of the mode with the least decay rate", "value",
                         r"$k_\mathrm{gap}$"),
    "decay_rate": _exact("spectrum", "q", "decay rate of the slowest mode", "value", r"$\Gamma(q)$",
                         "linear linear"),
    "frequency": _exact("spectrum", "q", "angular frequency of the slowest mode", "value", r"$\omega(q)$"),
    "Q_variance_rate": Variable("tilt", "", "growth of the integrated current's variance per unit time",
                                "value", r"$\mathrm{Var}\,Q\,/\,t$"),
    "cgf": _exact("tilt", "tilt", "scaled cumulant generating function of the integrated current", "value",
                  r"$\mu(s)$", "linear linear"),

    "phi": _fit("", "exponent of the tail, from h", "value", r"$\phi$"),
    "psi": _fit("", "exponent of the tail's fall to zero", "value", r"$\psi$"),
    "xi": _fit("", "decay length of the envelope", "value", r"$\xi$"),
    "amplitude": _fit("", "amplitude of the tail, from h", "value", "$A$"),
    "offset": _fit("", "plateau of h at fixed N", "value", r"$h_\mathrm{offset}$"),
    "r_star": _fit("", "zero of the raw h", "value", "$r^*$"),
    "phi_sensitivity": _fit("", "change of phi in a narrower window", "value", r"$\Delta\phi$"),
    "xi_sensitivity": _fit("", "change of xi in a narrower window", "value", r"$\Delta\xi$"),
    "r_min": _fit("", "start of the window", "figure", r"$r_\mathrm{min}$"),
    "r_max": _fit("", "end of the window", "figure", r"$r_\mathrm{max}$"),
    "chi2": _fit("", "chi squared per degree of freedom", "figure", r"$\chi^2/\nu$"),
    "p_value": _fit("", "chance of a worse fit to h, were the form right", "figure", "$p$"),
    "message": _fit("", "why there is no fit, or a poor one"),
    "h_corrected": _fit("r", "h less its offset", symbol=r"$h(r)-h_\mathrm{offset}$"),
    "h_fit": _fit("r", "the fit to h, within its window", symbol=r"$h_\mathrm{fit}(r)$"),
    "h_smooth": _fit("r_smooth", "h smoothed in ln r", "value", r"$h_\mathrm{smooth}(r)$"),
    "phi_local": _fit("r_smooth", "local exponent of the smoothed h", "value", r"$\phi(r)$", "log linear"),
    "phi_S": _fit("", "exponent of the tail, from S", "value", r"$\phi_S$"),
    "amplitude_S": _fit("", "amplitude of the tail, from S", "value", "$A_S$"),
    "amplitude_r2": _fit("", "amplitude that S gives if phi is 2", "value", "$A_2$"),
    "S0": _fit("", "S at q = 0", "value", "$S(0)$"),
    "r_zero": _fit("", "zero of h on the infinite ring", "value", "$r_0$"),
    "phi_S_sensitivity": _fit("", "change of phi_S in a narrower window", symbol=r"$\Delta\phi_S$"),
    "amplitude_r2_sensitivity": _fit("", "change of amplitude_r2 in a narrower window",
                                     symbol=r"$\Delta A_2$"),
    "q_max": _fit("", "end of the window for phi_S", "figure", r"$q_\mathrm{max}$"),
    "q_max_r2": _fit("", "end of the window for amplitude_r2", symbol=r"$q_{\mathrm{max},2}$"),
    "p_value_S": _fit("", "chance of a worse fit for phi_S, were the form right", symbol="$p_S$"),
    "p_value_r2": _fit("", "chance of a worse fit for amplitude_r2, were the form right", symbol="$p_2$"),
    "nonlinearity": _fit("", "greatest change of h without the shortest ring, in standard errors", "figure"),
    "lane_nonlinearity": _fit("", "the same for R, the currents and the lane densities", "figure"),
    "S_fit": _fit("q", "the fit to S, within its window", symbol=r"$S_\mathrm{fit}(q)$"),
}

AXIS_SYMBOLS = {
    "length": "$L$", "particles": "$N$", "density": r"$\rho$", "true_density": r"$\rho$",
    "alpha": r"$\alpha$", "beta": r"$\beta$", "gamma": r"$\gamma$",
    "r": "$r$", "r_smooth": "$r$", "q": "$q$", "lag": "$t$", "t": "$t$", "site": "$x$", "x": "$x$",
    "cluster_size": "$n$", "n_d": "$n_d$", "tilt": "$s$",
}
"""The symbols of the models' parameters and of the variables' dimensions. The others go by their names."""

RESERVED = frozenset({
    "g", "h", "S", "profile", "occupancy", "true_density", "pair", "r", "q", "lane", "site", "t", "block",
    "block_weight", "measured_time", "sample_every", "burn_in", "stationary", "errors_reliable", "relaxation_time",
    "drift", "advised_burn_in", "entropy", "entropy_drop", "classes", "absorbing_classes", "closed_components",
    "residual", "inconsistency", "converged",
})
"""The names that no model lets a rate or a swept dimension have. Each model adds a few.

Never add to them, since users' models may have any other name. A result that needs such a name for a variable of its
own gives the user's another one (results/names.py).
"""
# fmt: on

USUAL_OBSERVABLES = ("lanes", "pairs", "structure")
GAS_OBSERVABLES = ("currents", "profile", "jams", "pairs", "structure")
OPTIONAL_OBSERVABLES = tuple(
    {
        row.source: None
        for row in VARIABLES.values()
        if row.merge == "mean" and row.source not in USUAL_OBSERVABLES + GAS_OBSERVABLES
    }
)
AXES = frozenset(dim for row in VARIABLES.values() for dim in row.dims)


def usual_observables(model: Any, transient: bool = False) -> tuple[str, ...]:
    """The ladder's profile is flat, but for the time after a start."""
    return GAS_OBSERVABLES if model == "gas" else USUAL_OBSERVABLES + ("profile",) * transient


def variables_of(*sources: str) -> dict[str, Variable]:
    return {name: row for name, row in VARIABLES.items() if row.source in sources}


def lane_variables(lanes: Collection[str]) -> dict[str, Variable]:
    """Those that a gas has for its named lanes."""
    meanings = {"j": ("j", "current per bond"), "density": (r"\rho", "particles per site")}
    return {
        f"{name}_{lane}": _mean(
            "currents", "", f"{meaning} in lane {lane}", "value", rf"${symbol}_\mathrm{{{lane}}}$"
        )
        for name, (symbol, meaning) in meanings.items()
        for lane in lanes
    }


def names_used_by(*sources: str) -> set[str]:
    """Their variables with errors and blocks, and those variables' dimensions."""
    rows = variables_of(*sources)
    companions = {
        name + ending for name, row in rows.items() if row.merge == "mean" for ending in ("_err", "_blocks")
    }
    return {*rows, *companions, *(dim for row in rows.values() for dim in row.dims)}


def configuration_names(variables: Collection[str]) -> set[str]:
    """Return the names that configurations add to a result, given the variables that make up one."""
    return {*variables, *(dim for name in variables for dim in VARIABLES[name].dims)}


def transient_names(model: str) -> set[str]:
    """The dimensions and variables that a model's result has only after a start."""
    profile = set() if model == "gas" else names_used_by("profile")
    return {"t", *profile, *["x"] * (model == "continuum")}


def function_names(attrs: Mapping[Any, Any]) -> list[str]:
    """The names of the user's functions, from the attributes of a run that measured them."""
    return re.findall(r"(\w+):", str(attrs.get("observables", "")))


def look_up(name: str, attrs: Mapping[Any, Any], dims: Collection[Hashable]) -> Variable | None:
    """The row for a variable of a result with these attributes and dimensions. None if the user added the variable.

    Users may take the name of any variable that the result's own method and options do not give.
    """
    method, along = attrs.get("method"), "t " * is_relaxation(attrs)
    if name in function_names(attrs):
        own = sorted(dim for dim in map(str, dims) if re.fullmatch(rf"{name}_dim_\d+", dim))
        return Variable(
            f"user_{name}", along + " ".join(own), "a user's function", "" if own else "value", merge="mean"
        )
    if method == "derive" and name in (derived := json.loads(attrs.get("derived", "{}"))):
        return Variable("derive", " ".join(derived[name]), "a function of results", "value")
    if (method, name) == ("pinned_pair", "profile"):
        return Variable("pinned", "lane r", "probability of the site r behind a pinned pair", symbol="$p(r)$")
    row = lane_variables(str(attrs.get("lanes", "")).split()).get(name) or VARIABLES.get(name)
    if row and row.source in _sources(attrs):
        if method == "extrapolate" and name in ("offset", "r_star"):
            return row._replace(axes="length")
        if (name, attrs.get("model")) == ("profile", "continuum"):
            row = row._replace(axes="lane x", description="particles per unit length")
        if row.merge == "mean":
            return row._replace(axes=along + row.axes)
        return row._replace(axes=row.axes.replace(" t ", " ")) if method in ("simulate", "relax") else row
    base, _, ending = name.rpartition("_")
    if (ending in ("err", "blocks") or (ending == "t" and _has_time_course(attrs))) and (
        row := look_up(base, attrs, dims)
    ):
        axes = {"err": "", "blocks": "block ", "t": "t "}[ending] + row.axes
        return Variable(row.source, axes, row.description, row.shown if ending == "t" else "")
    return None


def is_relaxation(attrs: Mapping[Any, Any]) -> bool:
    """Whether all means of a result with these attributes run along `t`."""
    return attrs.get("method") == "relax" or (attrs.get("method") == "merge" and "times" in attrs)


def _has_time_course(attrs: Mapping[Any, Any]) -> bool:
    return attrs.get("method") == "cluster" or (attrs.get("method") == "exact" and "start" in attrs)


def _sources(attrs: Mapping[Any, Any]) -> Collection[str]:
    usual = usual_observables(attrs.get("model"), is_relaxation(attrs) or _has_time_course(attrs))
    match attrs.get("method"):
        case "simulate" | "relax" | "merge":
            optional = str(attrs.get("observables", "")).split() + ["configurations"] * bool(
                attrs.get("final")
            )
            return *usual, "diagnostics", *optional
        case "derive":
            return ("diagnostics",)
        case "trajectory":
            return ("configurations",)
        case "fit_tail":
            return "fit", "pairs", "structure"
        case "extrapolate":
            return "fit", *usual, "diagnostics"
        case None:
            return {row.source for row in VARIABLES.values()}
    return *usual, "theory", "pinned", "details", "spectrum", "tilt"

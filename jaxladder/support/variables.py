"""The one table of the variables that results hold. Sweeps, files, merges, tables, plots and targets all read it.

A variable `x` may come with `x_err`, `x_blocks` and, along a time `t`, `x_t`. Those need no rows of their own.
"""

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
    """For the axis of a plot, where that is not its name."""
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
    "R": _mean("lanes", "", "fraction of particles in the undriven lane", "value"),
    "j_d": _mean("lanes", "", "current in the driven lane", "value"),
    "j_u": _mean("lanes", "", "current in the undriven lane", "value"),
    "density_u": _mean("lanes", "", "particles per unit length in the undriven lane", "value"),
    "density_d": _mean("lanes", "", "particles per unit length in the driven lane", "value"),
    "g": _mean("pairs", "pair r", "pair function", "value", "g(r)"),
    "h": _mean("pairs", "r", "mean pair function minus 1", "value", "h(r)"),
    "S": _mean("structure", "q", "structure factor", "value", "S(q)"),

    "j": _mean("currents", "", "current per bond, over all lanes", "value"),
    "mean_density": _mean("currents", "", "mean occupancy of a site", "value"),
    "profile": _mean("profile", "lane site", "mean occupancy", "value"),
    "jammed": _mean("jams", "", "fraction of the ladders in which nothing can move"),

    "mobile_particles_u": _count("particles that can move, per unit length of the undriven lane"),
    "mobile_particles_d": _count("particles that can move, per unit length of the driven lane"),
    "mobile_vacancies_u": _count("sites that a move can fill, per unit length of the undriven lane"),
    "mobile_vacancies_d": _count("sites that a move can fill, per unit length of the driven lane"),
    "g_vacancy": _mean("vacancy_pairs", "pair r", "pair function of mobile vacancies", symbol="g_vacancy(r)"),
    "g_hole": _mean("hole_pairs", "pair r", "pair function of empty sites", symbol="g_hole(r)"),
    "p_gap": _mean("gaps", "r", "distribution of the distance to the next particle", scales="linear log"),
    "p_cluster": _mean("clusters", "cluster_size", "fraction of the clusters", scales="linear log"),
    "S_real": _mean("dynamic_structure", "lag q", "real part of the dynamic structure factor"),
    "S_imag": _mean("dynamic_structure", "lag q", "imaginary part of the dynamic structure factor"),
    "S_abs": _mean("dynamic_structure", "lag q", "modulus of the dynamic structure factor", "", "|S(q, t)|",
                   "linear linear"),
    "displacement": _mean("tagged", "lag", "mean displacement of a particle", "value"),
    "displacement_variance": _mean("tagged", "lag", "variance of a particle's displacement", "value", "", "log log"),
    "Q": _mean("integrated_current", "lag", "mean integrated current", "value"),
    "Q_variance": _mean("integrated_current", "lag", "variance of the integrated current", "value", "", "log log"),
    "Q_point_variance": _mean("integrated_current", "lag",
                              "variance of the net number of particles that pass a point", "value"),

    "block_weight": Variable("diagnostics", "block", "each block's share of the data", merge="time"),
    "measured_time": _check("time that was measured", merge="time"),
    "sample_every": _check("time between the snapshots of R and the currents", merge="time"),
    "burn_in": _check("time before the measurement", "figure", merge="min"),
    "stationary": _check("whether the run looks stationary", "check", merge="all"),
    "errors_reliable": _check("whether the run is long enough for its errors", merge="all"),
    "relaxation_time": _check("decay time of the slowest monitored series", merge="max"),
    "drift": _check("greatest change of a monitored series, in standard errors", merge="max"),
    "advised_burn_in": _check("a burn-in that should do", merge="max"),

    "occupancy": Variable("configurations", "ladder t lane site", "1 on an occupied site, and 0 on an empty one"),
    "position": Variable("configurations", "ladder t particle", "place on the ring"),
    "in_d": Variable("configurations", "ladder t particle", "whether the particle is in the driven lane"),

    "entropy": _exact("theory", "", "entropy per site", "value"),
    "entropy_drop": _exact("theory", "", "entropy per site below that of the uniform measure", "value"),
    "p1": Variable("pinned", "", "probability of the undriven lane, behind a pinned pair"),
    "p1_infinite": Variable("pinned", "", "p1 on the infinite ring", "value"),
    "kappa": Variable("pinned", "", "decay of the profile per site", "value"),
    "classes": Variable("theory", "", "number of configurations that differ by more than a rotation", "value"),
    "absorbing_classes": Variable("theory", "", "those of them in which nothing can move"),
    "closed_components": Variable("theory", "", "number of sets of configurations that cannot be left"),
    "residual": Variable("theory", "", "imbalance of the flows, over the total flow", "figure"),
    "inconsistency": Variable("theory", "", "difference between a cluster's left and right marginals"),
    "converged": Variable("theory", "", "whether the solver converged", "check"),
    "probability": Variable("details", "configuration", "stationary probability, summed over rotations"),
    "mean_probability": Variable("details", "n_d", "mean probability of a configuration", "value"),
    "class_J_d": _by_class("summed rate of the possible hops in the driven lane"),
    "class_J_u": _by_class("summed rate of the possible hops in the undriven lane, with their signs"),
    "class_p_min": _by_class("least probability in the class"),
    "class_p_max": _by_class("greatest probability in the class"),
    "class_p_mean": _by_class("mean probability in the class"),
    "class_p_std": _by_class("standard deviation of the probabilities in the class"),
    "spectral_gap": Variable("spectrum", "", "least decay rate", "value"),
    "gap_mode": Variable("spectrum", "", "wave number k of the mode with the least decay rate", "value"),
    "decay_rate": _exact("spectrum", "q", "decay rate of the slowest mode", "value", "", "linear linear"),
    "frequency": _exact("spectrum", "q", "angular frequency of the slowest mode", "value"),
    "Q_variance_rate": Variable("tilt", "", "growth of the integrated current's variance per unit time", "value"),
    "cgf": _exact("tilt", "tilt", "scaled cumulant generating function of the integrated current", "value", "",
                  "linear linear"),

    "phi": _fit("", "exponent of the tail, from h", "value"),
    "psi": _fit("", "exponent of the tail's fall to zero", "value"),
    "xi": _fit("", "decay length of the envelope", "value"),
    "amplitude": _fit("", "amplitude of the tail, from h", "value"),
    "offset": _fit("", "plateau of h at fixed N", "value"),
    "r_star": _fit("", "zero of the raw h", "value"),
    "phi_sensitivity": _fit("", "change of phi in a narrower window", "value"),
    "xi_sensitivity": _fit("", "change of xi in a narrower window", "value"),
    "r_min": _fit("", "start of the window", "figure"),
    "r_max": _fit("", "end of the window", "figure"),
    "chi2": _fit("", "chi squared per degree of freedom", "figure"),
    "p_value": _fit("", "chance of a worse fit to h, were the form right", "figure"),
    "message": _fit("", "why there is no fit, or a poor one"),
    "h_corrected": _fit("r", "h less its offset"),
    "h_fit": _fit("r", "the fit to h, within its window"),
    "h_smooth": _fit("r_smooth", "h smoothed in ln r", "value"),
    "phi_local": _fit("r_smooth", "local exponent of the smoothed h", "value", "", "log linear"),
    "phi_S": _fit("", "exponent of the tail, from S", "value"),
    "amplitude_S": _fit("", "amplitude of the tail, from S", "value"),
    "amplitude_r2": _fit("", "amplitude that S gives if phi is 2", "value"),
    "S0": _fit("", "S at q = 0", "value"),
    "r_zero": _fit("", "zero of h on the infinite ring", "value"),
    "phi_S_sensitivity": _fit("", "change of phi_S in a narrower window"),
    "amplitude_r2_sensitivity": _fit("", "change of amplitude_r2 in a narrower window"),
    "q_max": _fit("", "end of the window for phi_S", "figure"),
    "q_max_r2": _fit("", "end of the window for amplitude_r2"),
    "p_value_S": _fit("", "chance of a worse fit for phi_S, were the form right"),
    "p_value_r2": _fit("", "chance of a worse fit for amplitude_r2, were the form right"),
    "nonlinearity": _fit("", "greatest change of h without the shortest ring, in standard errors", "figure"),
    "S_fit": _fit("q", "the fit to S, within its window"),
}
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


def variables_of(*sources: str) -> dict[str, Variable]:
    return {name: row for name, row in VARIABLES.items() if row.source in sources}


def lane_variables(lanes: Collection[str]) -> dict[str, Variable]:
    """Those that a gas has for its named lanes."""
    meanings = {"j": "current per bond", "density": "particles per site"}
    return {
        f"{name}_{lane}": _mean("currents", "", f"{meaning} in lane {lane}", "value")
        for name, meaning in meanings.items()
        for lane in lanes
    }


def names_used_by(*sources: str) -> set[str]:
    """Their variables with errors and blocks, and those variables' dimensions."""
    rows = variables_of(*sources)
    companions = {
        name + ending for name, row in rows.items() if row.merge == "mean" for ending in ("_err", "_blocks")
    }
    return {*rows, *companions, *(dim for row in rows.values() for dim in row.dims)}


def function_names(attrs: Mapping[Any, Any]) -> list[str]:
    """The names of the user's functions, from the attributes of a run that measured them."""
    return re.findall(r"(\w+):", str(attrs.get("observables", "")))


def look_up(name: str, attrs: Mapping[Any, Any], dims: Collection[Hashable]) -> Variable | None:
    """The row for a variable of a result with these attributes and dimensions. None if the user added the variable.

    Users may take the name of any variable that the result's own method and options do not give.
    """
    method = attrs.get("method")
    if name in function_names(attrs):
        own = sorted(dim for dim in map(str, dims) if re.fullmatch(rf"{name}_dim_\d+", dim))
        return Variable(
            f"user_{name}", " ".join(own), "a user's function", "" if own else "value", merge="mean"
        )
    if (method, name) == ("pinned_pair", "profile"):
        return Variable("pinned", "lane r", "probability of the site r behind a pinned pair")
    row = lane_variables(str(attrs.get("lanes", "")).split()).get(name) or VARIABLES.get(name)
    if row and row.source in _sources(attrs):
        if method == "extrapolate" and name in ("offset", "r_star"):
            return row._replace(axes="length")
        return row._replace(axes=row.axes.replace(" t ", " ")) if method == "simulate" else row
    base, _, ending = name.rpartition("_")
    if (ending in ("err", "blocks") or (ending, method) == ("t", "cluster")) and (
        row := look_up(base, attrs, dims)
    ):
        axes = {"err": "", "blocks": "block ", "t": "t "}[ending] + row.axes
        return Variable(row.source, axes, row.description, row.shown if ending == "t" else "")
    return None


def _sources(attrs: Mapping[Any, Any]) -> Collection[str]:
    usual = GAS_OBSERVABLES if attrs.get("model") == "gas" else USUAL_OBSERVABLES
    match attrs.get("method"):
        case "simulate" | "merge":
            optional = str(attrs.get("observables", "")).split() + ["configurations"] * bool(
                attrs.get("final")
            )
            return *usual, "diagnostics", *optional
        case "trajectory":
            return ("configurations",)
        case "fit_tail" | "extrapolate":
            return "fit", "pairs", "structure"
        case None:
            return {row.source for row in VARIABLES.values()}
    return *usual, "theory", "pinned", "details", "spectrum", "tilt"

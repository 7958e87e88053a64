"""The table of the variables that results hold. Sweeps, files, merges, tables, plots and targets all read it.

Each variable has one **row**, which says what it means, what its dimensions are, and how it is shown and merged.
"""

from collections.abc import Collection, Sequence
from typing import Literal, NamedTuple

UNNAMED_LANE = "0"
"""The label of a gas's only lane, if the user has not named it."""

Shown = Literal["value", "figure", "check", ""]


class Variable(NamedTuple):
    """One row of the table."""

    description: str
    axes: str = ""
    """Its own dimensions, separated by spaces. In a result they follow those of the sweep."""
    symbol: str = ""
    """Its label on the axis of a plot, in matplotlib's mathtext."""
    shown: Shown = ""
    """How a printed table has it: a "value" with its error, a "figure" to three digits, a "check" as yes or NO."""
    scales: str = ""
    """The scales of x and y, such as "linear log", if the overview picture draws it against its first dimension."""
    merge: Literal["mean", "all", "min", "max", "time", ""] = ""
    """How `merge` pools it over several runs.

    A "mean" has errors and block means, and is weighted by each run's data. A check must hold in "all" runs, and "min"
    and "max" keep the worst run's number. "time" marks what is worked out anew from the runs' times.
    """
    long_name: bool = False
    """Whether results carry the description, as the variable's attribute `long_name`."""
    source: str = ""
    """What gives it. For a measured variable, that is the name of its observable."""

    @property
    def dims(self) -> tuple[str, ...]:
        """The names in `axes`."""
        return tuple(self.axes.split())


def mean(description: str, axes: str = "", symbol: str = "", shown: Shown = "", scales: str = "") -> Variable:
    """Return the row of a variable that a run measures, with an error."""
    return Variable(description, axes, symbol, shown, scales, merge="mean", long_name=True)


def _given_by(source: str, **rows: Variable) -> dict[str, Variable]:
    return {name: row._replace(source=source) for name, row in rows.items()}


def lane_variables(lanes: Collection[str]) -> dict[str, Variable]:
    """Return the rows of the current and the density that a gas has for each of its named lanes."""
    rows = {}
    for lane in lanes:
        rows[f"j_{lane}"] = mean(
            f"current per bond in lane {lane}", symbol=rf"$j_\mathrm{{{lane}}}$", shown="value"
        )
    for lane in lanes:
        symbol = rf"$\rho_\mathrm{{{lane}}}$"
        rows[f"density_{lane}"] = mean(f"particles per site in lane {lane}", symbol=symbol, shown="value")
    return _given_by("currents", **rows)


def species_variables(letters: str) -> dict[str, Variable]:
    """Return the rows of the current, the density and the profile that a gas has for each of its species."""
    scalars = {}
    profiles = {}
    for letter in letters:
        scalars[f"j_{letter}"] = mean(f"current of {letter} per bond", symbol=f"$j_{letter}$", shown="value")
        profiles[f"profile_{letter}"] = mean(
            f"mean occupancy by {letter}", axes="lane site", symbol=rf"$\rho_{letter}(x)$", shown="value"
        )
    for letter in letters:
        symbol = rf"$\rho_{letter}$"
        scalars[f"density_{letter}"] = mean(f"particles of {letter} per site", symbol=symbol, shown="value")
    return _given_by("currents", **scalars) | _given_by("profile", **profiles)


def mobility_variables(lanes: Sequence[str]) -> dict[str, Variable]:
    """Return the rows of each lane's mobile particles, and then those of each lane's mobile vacancies."""
    kinds = [
        ("mobile_particles", "particles that can move, per unit length", r"\rho"),
        ("mobile_vacancies", "sites that a move can fill, per unit length", "v"),
    ]
    rows = {}
    for name, description, letter in kinds:
        if tuple(lanes) == (UNNAMED_LANE,):
            rows[name] = Variable(
                description, symbol=rf"${letter}^\mathrm{{mobile}}$", shown="value", merge="mean"
            )
            continue
        for lane in lanes:
            symbol = rf"${letter}_{{{lane}}}^\mathrm{{mobile}}$"
            rows[f"{name}_{lane}"] = Variable(
                f"{description} of lane {lane}", symbol=symbol, shown="value", merge="mean"
            )
    return _given_by("mobility", **rows)


# Keep the order of the sources, since checkpoints list the observables' sums in it.
VARIABLES = {
    # The observables that the paper's models always have.
    **_given_by(
        "lanes",
        R=mean("fraction of particles in the undriven lane", symbol="$R$", shown="value"),
        j_d=mean("current in the driven lane", symbol="$j_d$", shown="value"),
        j_u=mean("current in the undriven lane", symbol="$j_u$", shown="value"),
        density_u=mean("particles per unit length in the undriven lane", symbol=r"$\rho_u$", shown="value"),
        density_d=mean("particles per unit length in the driven lane", symbol=r"$\rho_d$", shown="value"),
    ),
    **_given_by(
        "pairs",
        g=mean("pair function", axes="pair r", symbol="$g(r)$", shown="value"),
        h=mean("mean pair function minus 1", axes="r", symbol="$h(r)$", shown="value"),
    ),
    **_given_by("structure", S=mean("structure factor", axes="q", symbol="$S(q)$", shown="value")),
    # Those that a gas has in place of the first, or besides.
    **_given_by(
        "currents",
        j=mean("current per bond, over all lanes", symbol="$j$", shown="value"),
        mean_density=mean("mean occupancy of a site", symbol=r"$\bar\rho$", shown="value"),
    ),
    **_given_by(
        "profile", profile=mean("mean occupancy", axes="lane site", symbol=r"$\rho(x)$", shown="value")
    ),
    **_given_by(
        "jams",
        jammed=mean("fraction of the ladders in which nothing can move", symbol=r"$f_\mathrm{jammed}$"),
    ),
    # The optional observables.
    **mobility_variables(["u", "d"]),
    **_given_by(
        "vacancy_pairs",
        g_vacancy=mean("pair function of mobile vacancies", axes="pair r", symbol=r"$g_\mathrm{vacancy}(r)$"),
    ),
    **_given_by(
        "hole_pairs",
        g_hole=mean("pair function of empty sites", axes="pair r", symbol=r"$g_\mathrm{hole}(r)$"),
    ),
    **_given_by(
        "gaps",
        p_gap=mean(
            "distribution of the distance to the next particle",
            axes="r",
            symbol=r"$p_\mathrm{gap}(r)$",
            scales="linear log",
        ),
    ),
    **_given_by(
        "clusters",
        p_cluster=mean(
            "fraction of the clusters",
            axes="cluster_size",
            symbol=r"$p_\mathrm{cluster}(n)$",
            scales="linear log",
        ),
    ),
    **_given_by(
        "dynamic_structure",
        S_real=mean(
            "real part of the dynamic structure factor", axes="lag q", symbol=r"$\mathrm{Re}\,S(q,t)$"
        ),
        S_imag=mean(
            "imaginary part of the dynamic structure factor", axes="lag q", symbol=r"$\mathrm{Im}\,S(q,t)$"
        ),
        S_abs=mean(
            "modulus of the dynamic structure factor",
            axes="lag q",
            symbol="$|S(q,t)|$",
            scales="linear linear",
        ),
    ),
    **_given_by(
        "tagged",
        displacement=mean(
            "mean displacement of a particle", axes="lag", symbol=r"$\langle\Delta x\rangle$", shown="value"
        ),
        displacement_variance=mean(
            "variance of a particle's displacement",
            axes="lag",
            symbol=r"$\mathrm{Var}\,\Delta x$",
            shown="value",
            scales="log log",
        ),
    ),
    **_given_by(
        "integrated_current",
        Q=mean("mean integrated current", axes="lag", symbol=r"$\langle Q\rangle$", shown="value"),
        Q_variance=mean(
            "variance of the integrated current",
            axes="lag",
            symbol=r"$\mathrm{Var}\,Q$",
            shown="value",
            scales="log log",
        ),
        Q_point_variance=mean(
            "variance of the net number of particles that pass a point",
            axes="lag",
            symbol=r"$\mathrm{Var}\,Q_\mathrm{point}$",
            shown="value",
        ),
    ),
    # How far to trust a run.
    **_given_by(
        "diagnostics",
        block_weight=Variable("each block's share of the data", axes="block", merge="time"),
        measured_time=Variable("time that was measured", symbol=r"$t_\mathrm{measured}$", merge="time"),
        sample_every=Variable(
            "time between the snapshots of R and the currents", symbol=r"$t_\mathrm{sample}$", merge="time"
        ),
        burn_in=Variable(
            "time before the measurement", symbol=r"$t_\mathrm{burn}$", shown="figure", merge="min"
        ),
        stationary=Variable("whether the run looks stationary", shown="check", merge="all"),
        errors_reliable=Variable("whether the run is long enough for its errors", merge="all"),
        relaxation_time=Variable("decay time of the slowest monitored series", symbol=r"$\tau$", merge="max"),
        drift=Variable("greatest change of a monitored series, in standard errors", merge="max"),
        advised_burn_in=Variable("a burn-in that should do", symbol=r"$t_\mathrm{advised}$", merge="max"),
    ),
    # Single ladders.
    **_given_by(
        "configurations",
        occupancy=Variable(
            "0 on an empty site, and 1 on an occupied one, or k for the k-th species",
            axes="ladder t lane site",
        ),
        position=Variable("place on the ring", axes="ladder t particle"),
        in_d=Variable("whether the particle is in the driven lane", axes="ladder t particle"),
    ),
    # The theories.
    **_given_by(
        "theory",
        entropy=Variable("entropy per site", symbol="$s$", shown="value", long_name=True),
        entropy_drop=Variable(
            "entropy per site below that of the uniform measure",
            symbol=r"$\Delta s$",
            shown="value",
            long_name=True,
        ),
    ),
    **_given_by(
        "pinned",
        p1=Variable("probability of the undriven lane, behind a pinned pair", symbol="$p_1$"),
        p1_infinite=Variable("p1 on the infinite ring", symbol=r"$p_1^\infty$", shown="value"),
        kappa=Variable("decay of the profile per site", symbol=r"$\kappa$", shown="value"),
    ),
    **_given_by(
        "theory",
        classes=Variable("number of configurations that differ by more than a rotation", shown="value"),
        absorbing_classes=Variable("those of them in which nothing can move"),
        closed_components=Variable("number of sets of configurations that cannot be left"),
        residual=Variable("imbalance of the flows, over the total flow", shown="figure"),
        inconsistency=Variable("difference between a cluster's left and right marginals"),
        converged=Variable("whether the solver converged", shown="check"),
    ),
    **_given_by(
        "details",
        probability=Variable(
            "stationary probability, summed over rotations", axes="configuration", symbol="$p$"
        ),
        mean_probability=Variable(
            "mean probability of a configuration", axes="n_d", symbol=r"$\langle p\rangle$", shown="value"
        ),
        class_J_d=Variable(
            "summed rate of the possible hops in the driven lane", axes="current_class", symbol="$J_d$"
        ),
        class_J_u=Variable(
            "summed rate of the possible hops in the undriven lane, with their signs",
            axes="current_class",
            symbol="$J_u$",
        ),
        class_p_min=Variable(
            "least probability in the class", axes="current_class", symbol=r"$p_\mathrm{min}$"
        ),
        class_p_max=Variable(
            "greatest probability in the class", axes="current_class", symbol=r"$p_\mathrm{max}$"
        ),
        class_p_mean=Variable(
            "mean probability in the class", axes="current_class", symbol=r"$\langle p\rangle$"
        ),
        class_p_std=Variable(
            "standard deviation of the probabilities in the class", axes="current_class", symbol=r"$\sigma_p$"
        ),
    ),
    **_given_by(
        "spectrum",
        spectral_gap=Variable("least decay rate", symbol=r"$\Gamma_\mathrm{min}$", shown="value"),
        gap_mode=Variable(
            "wave number k of the mode with the least decay rate", symbol=r"$k_\mathrm{gap}$", shown="value"
        ),
        decay_rate=Variable(
            "decay rate of the slowest mode",
            axes="q",
            symbol=r"$\Gamma(q)$",
            shown="value",
            scales="linear linear",
            long_name=True,
        ),
        frequency=Variable(
            "angular frequency of the slowest mode",
            axes="q",
            symbol=r"$\omega(q)$",
            shown="value",
            long_name=True,
        ),
    ),
    **_given_by(
        "tilt",
        Q_variance_rate=Variable(
            "growth of the integrated current's variance per unit time",
            symbol=r"$\mathrm{Var}\,Q\,/\,t$",
            shown="value",
        ),
        cgf=Variable(
            "scaled cumulant generating function of the integrated current",
            axes="tilt",
            symbol=r"$\mu(s)$",
            shown="value",
            scales="linear linear",
            long_name=True,
        ),
    ),
    # `fit_tail` and `extrapolate`.
    **_given_by(
        "fit",
        phi=Variable("exponent of the tail, from h", symbol=r"$\phi$", shown="value"),
        psi=Variable("exponent of the tail's fall to zero", symbol=r"$\psi$", shown="value"),
        xi=Variable("decay length of the envelope", symbol=r"$\xi$", shown="value"),
        amplitude=Variable("amplitude of the tail, from h", symbol="$A$", shown="value"),
        offset=Variable("plateau of h at fixed N", symbol=r"$h_\mathrm{offset}$", shown="value"),
        r_star=Variable("zero of the raw h", symbol="$r^*$", shown="value"),
        phi_sensitivity=Variable("change of phi in a narrower window", symbol=r"$\Delta\phi$", shown="value"),
        xi_sensitivity=Variable("change of xi in a narrower window", symbol=r"$\Delta\xi$", shown="value"),
        r_min=Variable("start of the window", symbol=r"$r_\mathrm{min}$", shown="figure"),
        r_max=Variable("end of the window", symbol=r"$r_\mathrm{max}$", shown="figure"),
        chi2=Variable("chi squared per degree of freedom", symbol=r"$\chi^2/\nu$", shown="figure"),
        p_value=Variable("chance of a worse fit to h, were the form right", symbol="$p$", shown="figure"),
        message=Variable("why there is no fit, or a poor one"),
        h_corrected=Variable("h less its offset", axes="r", symbol=r"$h(r)-h_\mathrm{offset}$"),
        h_fit=Variable("the fit to h, within its window", axes="r", symbol=r"$h_\mathrm{fit}(r)$"),
        h_smooth=Variable(
            "h smoothed in ln r", axes="r_smooth", symbol=r"$h_\mathrm{smooth}(r)$", shown="value"
        ),
        phi_local=Variable(
            "local exponent of the smoothed h",
            axes="r_smooth",
            symbol=r"$\phi(r)$",
            shown="value",
            scales="log linear",
        ),
        phi_S=Variable("exponent of the tail, from S", symbol=r"$\phi_S$", shown="value"),
        amplitude_S=Variable("amplitude of the tail, from S", symbol="$A_S$", shown="value"),
        amplitude_r2=Variable("amplitude that S gives if phi is 2", symbol="$A_2$", shown="value"),
        S0=Variable("S at q = 0", symbol="$S(0)$", shown="value"),
        r_zero=Variable("zero of h on the infinite ring", symbol="$r_0$", shown="value"),
        phi_S_sensitivity=Variable("change of phi_S in a narrower window", symbol=r"$\Delta\phi_S$"),
        amplitude_r2_sensitivity=Variable(
            "change of amplitude_r2 in a narrower window", symbol=r"$\Delta A_2$"
        ),
        q_max=Variable("end of the window for phi_S", symbol=r"$q_\mathrm{max}$", shown="figure"),
        q_max_r2=Variable("end of the window for amplitude_r2", symbol=r"$q_{\mathrm{max},2}$"),
        p_value_S=Variable("chance of a worse fit for phi_S, were the form right", symbol="$p_S$"),
        p_value_r2=Variable("chance of a worse fit for amplitude_r2, were the form right", symbol="$p_2$"),
        nonlinearity=Variable(
            "greatest change of h without the shortest ring, in standard errors", shown="figure"
        ),
        lane_nonlinearity=Variable("the same for R, the currents and the lane densities", shown="figure"),
        S_fit=Variable("the fit to S, within its window", axes="q", symbol=r"$S_\mathrm{fit}(q)$"),
    ),
}

# fmt: off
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

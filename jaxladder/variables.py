"""The table of the variables that results can hold."""

import re
from typing import NamedTuple

import xarray as xr


class Variable(NamedTuple):
    dims: tuple[str, ...] = ()
    """Its own, which follow those of the sweep."""


def _rows(names: str, *dims: str) -> dict[str, Variable]:
    return dict.fromkeys(names.split(), Variable(dims))


VARIABLES = {
    **_rows("R j_d j_u density_u density_d"),
    **_rows("mobile_particles_u mobile_particles_d mobile_vacancies_u mobile_vacancies_d"),
    **_rows("g g_vacancy g_hole", "pair", "r"),
    **_rows("h p_gap h_corrected h_fit", "r"),
    **_rows("S S_fit decay_rate frequency", "q"),
    **_rows("p_cluster", "cluster_size"),
    **_rows("S_real S_imag S_abs", "lag", "q"),
    **_rows("displacement displacement_variance Q Q_variance Q_point_variance", "lag"),
    **_rows("block_weight", "block"),
    **_rows(
        "stationary errors_reliable relaxation_time drift burn_in advised_burn_in measured_time sample_every"
    ),
    **_rows("occupancy", "ladder", "t", "lane", "site"),
    **_rows("position in_d", "ladder", "t", "particle"),
    **_rows(
        "entropy entropy_drop residual converged closed_components classes absorbing_classes inconsistency"
    ),
    **_rows("spectral_gap gap_mode Q_variance_rate p1 p1_infinite kappa"),
    **_rows("cgf", "tilt"),
    **_rows("profile", "lane", "r"),
    **_rows("probability", "configuration"),
    **_rows("mean_probability", "n_d"),
    **_rows("class_J_d class_J_u class_p_min class_p_max class_p_mean class_p_std", "current_class"),
    **_rows(
        "phi psi r_star xi amplitude offset phi_sensitivity xi_sensitivity r_min r_max chi2 p_value message"
    ),
    **_rows(
        "phi_S amplitude_S phi_S_sensitivity amplitude_r2 amplitude_r2_sensitivity S0 r_zero nonlinearity"
    ),
    **_rows("q_max p_value_S q_max_r2 p_value_r2"),
    **_rows("h_smooth phi_local", "r_smooth"),
}


def function_names(result: xr.Dataset) -> list[str]:
    """Of the user's functions that a run measured."""
    return re.findall(r"(\w+):", str(result.attrs.get("observables", "")))


def own_dims(result: xr.Dataset, name: str) -> tuple[str, ...] | None:
    """The dimensions that a variable has beyond the sweep's. None for one that the user added."""
    functions = function_names(result)
    ending = "" if name in functions else next(iter(re.findall("_(?:err|blocks|t)$", name)), "")
    base, first = name.removesuffix(ending), {"_blocks": ("block",), "_t": ("t",)}.get(ending, ())
    if base in functions:
        found = [str(dim) for dim in result[name].dims if re.fullmatch(rf"{base}_dim_\d+", str(dim))]
        return (*first, *sorted(found))
    if base in ("offset", "r_star") and result.attrs.get("method") == "extrapolate":
        return ("length",)
    return first + VARIABLES[base].dims if base in VARIABLES else None


def added_by_user(result: xr.Dataset) -> list[str]:
    return [str(name) for name in result.data_vars if own_dims(result, str(name)) is None]

"""The text on a picture: symbols as mathtext, short numbers, and users' own words as they are."""

import math
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from jaxladder.models.species import argument_and_family
from jaxladder.models.sweep import PARAMETERS
from jaxladder.plots.reading import has_open_ends, is_numeric
from jaxladder.results.labels import filling_names, further_names, row_of, sweep_dims
from jaxladder.results.names import rate_names
from jaxladder.results.notation import parameters, printable, protocol_in_words, with_error
from jaxladder.support.variable_table import AXIS_SYMBOLS

_METHOD_TEXTS = {
    "simulate": "simulation",
    "relax": "simulation",
    "merge": "simulation",
    "extrapolate": "infinite ring",
    "fit_tail": "fit",
}
_UNSPOKEN_SETTINGS = {"drive": "half", "exclusion": "full"}
"""The defaults that a title leaves out."""
_FURTHER_SYMBOLS = {"beta_ud": r"$\beta_{ud}$", "beta_du": r"$\beta_{du}$"}
_MOST_SETTINGS = 9
_MOST_WHOLE_DIGITS = 6
"""A number with more digits before its point is written with a power of ten."""
_DIGITS_OF_A_FLOAT = 17
"""So many digits tell any two floats apart."""


def verbatim(text: object) -> str:
    """Return a user's text in a form that matplotlib prints as it is.

    Matplotlib reads mathematics only between bare dollar signs, so it is enough to escape those.
    """
    lines = [printable(line) for line in str(text).split("\n")]
    return "\n".join(lines).replace("$", r"\$")


def joined(*texts: str) -> str:
    """Return the texts that are not empty, separated by commas."""
    return ", ".join(text for text in texts if text)


def symbol(result: xr.Dataset, name: Hashable) -> str:
    """Return the symbol of a variable, a parameter or a dimension, or its name if it has none."""
    if name in result.data_vars:
        row = row_of(result, name)
        return row.symbol if row and row.symbol else verbatim(name)
    if name in filling_names(result):
        argument, family = argument_and_family(str(name))
        letter = "N" if argument == "particles" else r"\rho"
        return f"${letter}_{{{verbatim(family)}}}$"
    if name in further_names(result):
        return _FURTHER_SYMBOLS.get(str(name), str(name))
    if name not in AXIS_SYMBOLS or _is_users_label(result, str(name)):
        return verbatim(name)
    return AXIS_SYMBOLS[str(name)]


def symbols(result: xr.Dataset, names: Sequence[str]) -> str:
    """Return the label of an axis that shows all these variables."""
    return joined(*(symbol(result, name) for name in names))


def _is_users_label(result: xr.Dataset, name: str) -> bool:
    """Return whether a name that has a symbol stands here for a rate or a label of the user's own."""
    if name in rate_names(result):
        return True
    if name in (*PARAMETERS, "true_density"):
        return False
    if name not in result.coords and name not in result.dims:
        return False
    dims = set(result[name].dims)
    return bool(dims) and dims <= set(sweep_dims(result))


def number(value: float, digits: int = 3) -> str:
    """Return a number as mathtext, without the dollar signs. Whole numbers keep their digits.

    >>> number(1 / 3), number(12345.0), number(2e-7)
    ('0.333', '12345', '2{\\\\times}10^{-7}')
    """
    if not math.isfinite(value):
        return str(value).replace("inf", r"\infty").replace("nan", r"\mathrm{NaN}")
    whole_digits = len(f"{abs(value):.0f}")
    if whole_digits <= _MOST_WHOLE_DIGITS:
        digits = max(digits, whole_digits)
    return with_power_of_ten(f"{value:z.{digits}g}")


def with_power_of_ten(text: str) -> str:
    """Return a number that Python wrote, such as "2e-07", as mathtext without the dollar signs."""
    mantissa, _, exponent = text.partition("e")
    if not exponent:
        return text
    power = f"10^{{{int(exponent)}}}"
    if mantissa == "1":
        return power
    return mantissa + r"{\times}" + power


def measured(result: xr.Dataset, name: str, error: float) -> str:
    """Return a text such as "R = 0.503(2)" for a variable that is one number. An exact value gets six digits."""
    value = result[name].item()
    text = with_error(value, error)
    is_exact = "(" not in text
    mathtext = number(value, 6) if is_exact else with_power_of_ten(text)
    return f"{symbol(result, name)} = ${mathtext}$"


def greatest_error(errors: xr.DataArray) -> str:
    """Return the remark on the errors that ends a colour bar's label, or nothing for exact values."""
    error = errors.max().item()
    return f" (errors up to ${number(error, 1)}$)" if error > 0 else ""


def short(values: Sequence[Any] | np.ndarray) -> list[str]:
    """Return a text for each value. Numbers get three digits, or as many more as tell them apart."""
    values = np.asarray(values)
    if not is_numeric(values):
        return [verbatim(value) for value in values]
    if values.dtype.kind != "f":
        return [f"${value}$" for value in values]
    digits = _digits_to_tell_apart(np.unique(values))
    return [f"${number(value, digits)}$" for value in values]


def _digits_to_tell_apart(distinct_values: np.ndarray) -> int:
    for digits in range(3, _DIGITS_OF_A_FLOAT):
        texts = {number(value, digits) for value in distinct_values}
        if len(texts) == len(distinct_values):
            return digits
    return _DIGITS_OF_A_FLOAT


def settings(result: xr.Dataset, name: str) -> list[str]:
    """Return a text such as "gamma = 0.333" or "lane u" for each value of a coordinate."""
    values = short(np.atleast_1d(result[name].values))
    if name in ("pair", "lane"):
        return [f"{name} {value}" for value in values]
    left_side = symbol(result, name)
    return [f"{left_side} = {value}" for value in values]


def model(result: xr.Dataset) -> str:
    """Return the name of the model, with the parameters that all points share."""
    model_name = verbatim(result.attrs.get("model", ""))
    if has_open_ends(result):
        model_name += " with open ends"

    shared = []
    for name in parameters(result):
        if result[name].ndim == 0 and result[name].item() != _UNSPOKEN_SETTINGS.get(name):
            shared += settings(result, name)
    most = _MOST_SETTINGS + len(further_names(result))
    if len(shared) > most:
        shared = [*shared[:most], "\N{HORIZONTAL ELLIPSIS}"]
    line = joined(model_name, *shared)
    if "protocol" in result.attrs:
        return f"{line}\n{verbatim(protocol_in_words(result))}"
    return line


def method(result: xr.Dataset) -> str:
    """Return how the result was found, such as "simulation" or "4-column cluster"."""
    # A theory in the form of a relaxation has the method "relax", and its true method as `theory`.
    name = str(result.attrs.get("theory", result.attrs.get("method", "theory")))
    text = _METHOD_TEXTS.get(name, name.replace("_", " "))
    if name == "extrapolate" and has_open_ends(result):
        text = "infinite lattice"
    if "columns" in result.attrs:
        text = f"{result.attrs['columns']}-column {text}"
    return verbatim(text)

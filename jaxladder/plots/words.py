"""The text on a picture: symbols as mathtext, short numbers, and users' own words as they are."""

import math
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from jaxladder.models.sweep import PARAMETERS
from jaxladder.plots.reading import has_open_ends
from jaxladder.results.labels import row_of, sweep_dims
from jaxladder.results.names import rate_names
from jaxladder.results.notation import parameters, printable, with_error
from jaxladder.support.variables import AXIS_SYMBOLS

_METHODS = {
    "simulate": "simulation",
    "relax": "simulation",
    "merge": "simulation",
    "extrapolate": "infinite ring",
    "fit_tail": "fit",
}
_USUAL = {"drive": "half", "exclusion": "full"}
_MOST_SETTINGS = 9


def verbatim(text: object) -> str:
    """Matplotlib reads mathematics only between bare dollar signs."""
    return "\n".join(printable(line) for line in str(text).split("\n")).replace("$", r"\$")


def symbol(result: xr.Dataset, name: Hashable) -> str:
    """Of a variable, a parameter or a dimension."""
    if name in result.data_vars:
        row = row_of(result, name)
        return row.symbol if row and row.symbol else verbatim(name)
    if name not in AXIS_SYMBOLS or _is_users_label(result, str(name)):
        return verbatim(name)
    return AXIS_SYMBOLS[str(name)]


def _is_users_label(result: xr.Dataset, name: str) -> bool:
    """Return whether a name that has a symbol stands here for a rate or a label of the user's own."""
    if name in rate_names(result):
        return True
    if name in (*PARAMETERS, "true_density") or name not in (*result.coords, *result.dims):
        return False
    return bool(result[name].ndim) and set(result[name].dims) <= set(sweep_dims(result))


def number(value: float, digits: int = 3) -> str:
    """As mathematics, without the dollar signs. Whole numbers keep their digits.

    >>> number(1 / 3), number(12345.0), number(2e-7)
    ('0.333', '12345', '2{\\\\times}10^{-7}')
    """
    if not math.isfinite(value):
        return str(value).replace("inf", r"\infty").replace("nan", r"\mathrm{NaN}")
    whole_digits = len(f"{abs(value):.0f}")
    return _with_power(f"{value:z.{max(digits, whole_digits if whole_digits < 7 else 0)}g}")


def measured(value: float, error: float) -> str:
    """As mathematics, with the error in brackets. An exact value gets six digits."""
    text = with_error(value, error)
    return _with_power(text) if "(" in text else number(value, 6)


def short(values: Sequence[Any] | np.ndarray) -> list[str]:
    """Numbers get three digits, or as many more as tell them apart. Anything else is the user's text."""
    values = np.asarray(values)
    if values.dtype.kind not in "iuf":
        return [verbatim(value) for value in values]
    if values.dtype.kind != "f":
        return [f"${value}$" for value in values]
    distinct = np.unique(values)
    enough = (n for n in range(3, 17) if len({number(value, n) for value in distinct}) == len(distinct))
    digits = next(enough, 17)
    return [f"${number(value, digits)}$" for value in values]


def settings(result: xr.Dataset, name: str) -> list[str]:
    """Such as `gamma = 0.333`, for each value of a coordinate."""
    equals = " " if name in ("pair", "lane") else " = "
    head = name if name in ("pair", "lane") else symbol(result, name)
    return [head + equals + value for value in short(np.atleast_1d(result[name].values))]


def model(result: xr.Dataset) -> str:
    """The model, with the parameters that all points share."""
    shared = [name for name in parameters(result) if not result[name].ndim]
    listed = [settings(result, name)[0] for name in shared if result[name].item() != _USUAL.get(name)]
    name = verbatim(result.attrs.get("model", "")) + " with open ends" * has_open_ends(result)
    return joined(name, *listed[:_MOST_SETTINGS], "\N{HORIZONTAL ELLIPSIS}" * (len(listed) > _MOST_SETTINGS))


def method(result: xr.Dataset) -> str:
    name = str(result.attrs.get("theory", result.attrs.get("method", "theory")))
    name = _METHODS.get(name, name.replace("_", " "))
    return verbatim(f"{result.attrs['columns']}-column {name}" if "columns" in result.attrs else name)


def joined(*texts: str) -> str:
    return ", ".join(filter(None, texts))


def _with_power(text: str) -> str:
    mantissa, _, exponent = text.partition("e")
    if not exponent:
        return text
    return (mantissa + r"{\times}" if mantissa != "1" else "") + f"10^{{{int(exponent)}}}"

"""Numbers and settings as people read them."""

import json
import math
import re

import numpy as np
import xarray as xr

from jaxladder.models.further import LANE_CHANGES
from jaxladder.models.starts import NAMES
from jaxladder.results.labels import further_names, is_gas, parameter_names

_MOST_POINTS_NAMED = 3
_USUAL_VALUES = {"drive": "half", "exclusion": "full"}
"""Values that go without saying."""
_IGNORED_BY_METHOD = {
    "equilibrium": ("alpha", "gamma", "bias", "step"),
    "pinned_pair": ("particles", "density"),
}
"""Parameters on which a method's result does not depend."""
_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
"""Characters that steer a terminal, break or reverse a line, or cannot be encoded."""


def with_error(value: float, error: float) -> str:
    """Return a value with its error in brackets, in units of the last digit.

    The error has one digit, or two if it starts with a 1.

    >>> with_error(0.502987, 2.1e-5), with_error(0.502987, 1.4e-5)
    ('0.50299(2)', '0.502987(14)')
    """
    is_finite = math.isfinite(value) and math.isfinite(error)
    # An error at rounding level means that the value is exact.
    if not is_finite or error <= 1e-13 * max(abs(value), 1e-100):
        return f"{value:.10g}"

    exponent = math.floor(math.log10(max(abs(value), error)))
    if not -5 <= exponent < 6:
        mantissa = with_error(value / 10.0**exponent, error / 10.0**exponent)
        return f"{mantissa}e{exponent}"

    decimals = -math.floor(math.log10(error))
    first_two_digits = round(error * 10.0 ** (decimals + 1))
    if first_two_digits < 20:
        decimals += 1
    decimals = max(decimals, 0)
    error_digits = round(error * 10.0**decimals)
    # The z drops the sign of a value that rounds to zero.
    return f"{value:z.{decimals}f}({error_digits})"


def label(value: object) -> str:
    """Return a parameter's value or a label as text, a float with up to six digits."""
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def printable(text: str) -> str:
    """Return the text with its control characters spelled out, as Python writes them between quotes."""
    return _CONTROLS.sub(lambda control: ascii(control[0])[1:-1], text)


def parameters(result: xr.Dataset) -> list[str]:
    """Return the names of the model's parameters that bear on this result, or that label its points."""
    # A gas's rates always count, whatever they are called.
    ignored = () if is_gas(result) else _IGNORED_BY_METHOD.get(result.attrs.get("method", ""), ())
    own_lane_changes = set(LANE_CHANGES) & set(further_names(result))
    # In equilibrium only the ratio of the two lane changes counts.
    beta_cancels = not own_lane_changes and not is_gas(result) and result.attrs.get("method") == "equilibrium"
    if beta_cancels or own_lane_changes == set(LANE_CHANGES):
        ignored += ("beta",)
    return [
        name
        for name in parameter_names(result)
        if name in result.dims or (name in result.coords and name not in ignored)
    ]


def describe(result: xr.Dataset) -> str:
    """Return a line with the model and the parameters that all points share, such as "lattice: length=12"."""
    settings = []
    for name in parameters(result):
        if result[name].ndim > 0:
            continue
        value = result[name].item()
        if value != _USUAL_VALUES.get(name):
            settings.append(f"{name}={label(value)}")
    return f"{_name_of_model(result)}: {', '.join(settings)}"


def protocol_in_words(result: xr.Dataset) -> str:
    """Return words such as "alpha set by a protocol of 2 piece(s) with period 4", or "" for constant rates."""
    if "protocol" not in result.attrs:
        return ""
    columns = json.loads(result.attrs["protocol"])
    pieces = len(columns.pop("t"))
    words = f"{', '.join(columns)} set by a protocol of {pieces:,} piece(s)"
    if "period" in result.attrs:
        words += f" with period {result.attrs['period']:g}"
    return words


def _name_of_model(result: xr.Dataset) -> str:
    if is_gas(result) and "table" in result.attrs:
        boundary = json.loads(result.attrs["table"])["boundary"]
        return "gas with open ends" if boundary == "open" else "gas on a ring"
    return result.attrs["model"]


def where(flagged: xr.DataArray) -> str:
    """Return the words by which a warning names the flagged points of a sweep. A single point needs none.

    >>> where(xr.DataArray([True, False, True], {"gamma": [0.1, 0.2, 0.3]}))
    ' at 2 of 3 points (gamma=0.1; gamma=0.3)'
    """
    if flagged.ndim == 0:
        return ""
    indices = np.argwhere(flagged.values)
    points = [_name_of_point(flagged, index) for index in indices[:_MOST_POINTS_NAMED]]
    if len(indices) > _MOST_POINTS_NAMED:
        points.append("...")
    listed = printable("; ".join(points))
    return f" at {len(indices)} of {flagged.size} points ({listed})"


def _name_of_point(array: xr.DataArray, index: np.ndarray) -> str:
    places = zip(array.dims, index, strict=True)
    return ", ".join(f"{dim}={label(array[dim].values[place])}" for dim, place in places)


def origin(result: xr.Dataset) -> str:
    """Return the words for where a relaxation began, such as "the start 'block'"."""
    # Without a fixed number of particles, a model starts empty.
    usual_start = "equilibrium" if "particles" in result.coords else "empty"
    start = result.attrs.get("start", usual_start)
    return f"the start {start!r}" if start in NAMES else "given configurations"

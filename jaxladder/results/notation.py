"""Numbers and settings as people read them."""

import json
import math
import re

import numpy as np
import xarray as xr

from jaxladder.models.starts import NAMES
from jaxladder.results.labels import parameter_names

_POINTS_NAMED = 3
_USUAL = {"drive": "half", "exclusion": "full"}
_IGNORED = {"equilibrium": ("alpha", "beta", "gamma"), "pinned_pair": ("particles", "density")}
_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
"""Characters that steer a terminal, break or reverse a line, or cannot be encoded."""


def with_error(value: float, error: float) -> str:
    """The error in units of the last digit, with two digits where it starts with a 1.

    >>> with_error(0.502987, 2.1e-5), with_error(0.502987, 1.4e-5)
    ('0.50299(2)', '0.502987(14)')
    """
    # An error at rounding level means that the value is exact.
    if not (math.isfinite(value) and math.isfinite(error)) or error <= 1e-13 * max(abs(value), 1e-100):
        return f"{value:.10g}"
    exponent = math.floor(math.log10(max(abs(value), error)))
    if not -5 <= exponent < 6:
        return f"{with_error(value / 10.0**exponent, error / 10.0**exponent)}e{exponent}"
    decimals = -math.floor(math.log10(error))
    if round(error * 10.0 ** (decimals + 1)) < 20:
        decimals += 1
    decimals = max(decimals, 0)
    return f"{value:z.{decimals}f}({round(error * 10.0**decimals)})"


def label(value: object) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def printable(text: str) -> str:
    """With control characters spelled out, as Python writes them."""
    return _CONTROLS.sub(lambda found: ascii(found[0])[1:-1], text)


def parameters(result: xr.Dataset) -> list[str]:
    """The model's parameters that bear on this result, or that label its points."""
    ignored = _IGNORED.get(result.attrs.get("method", ""), ())
    return [
        name
        for name in parameter_names(result)
        if name in result.dims or (name in result.coords and name not in ignored)
    ]


def describe(result: xr.Dataset) -> str:
    """The model, with the parameters that all points share."""
    shared = {name: result[name].item() for name in parameters(result) if not result[name].ndim}
    listed = (f"{name}={label(value)}" for name, value in shared.items() if value != _USUAL.get(name))
    kind = result.attrs["model"]
    if kind == "gas" and "table" in result.attrs:
        kind = (
            "gas with open ends"
            if json.loads(result.attrs["table"])["boundary"] == "open"
            else "gas on a ring"
        )
    return f"{kind}: " + ", ".join(listed)


def where(flagged: xr.DataArray) -> str:
    """For a warning: the points of a sweep that are flagged, or nothing for a single point."""
    if not flagged.ndim:
        return ""
    indices = np.argwhere(flagged.values)
    named = [
        ", ".join(
            f"{dim}={label(flagged[dim].values[i])}" for dim, i in zip(flagged.dims, index, strict=True)
        )
        for index in indices[:_POINTS_NAMED]
    ]
    listed = "; ".join(named + ["..."] * (len(indices) > _POINTS_NAMED))
    return f" at {len(indices)} of {flagged.size} points ({printable(listed)})"


def origin(result: xr.Dataset) -> str:
    """Where a relaxation began."""
    name = result.attrs.get("start", "equilibrium" if "particles" in result.coords else "empty")
    return f"the start {name!r}" if name in NAMES else "given configurations"

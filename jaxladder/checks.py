"""Turn what users pass into plain Python values, or say what is wrong with it."""

import math
import numbers
import reprlib
import warnings
from collections.abc import Sequence, Sized
from typing import Any

import numpy as np


class LadderWarning(UserWarning):
    """A result was computed, but there is a reason not to take it at face value."""


def warn(message: str) -> None:
    """Warn on behalf of the public function that calls this."""
    warnings.warn(message, LadderWarning, stacklevel=3)


def refusal(name: str, value: object, advice: str) -> ValueError:
    return ValueError(f"{name}={reprlib.repr(_plain(value))}: {advice}")


def real(name: str, value: Any, *, zero_allowed: bool = False) -> float:
    """A finite number above zero, or from zero on."""
    value = _plain(value)
    advice = "use a finite number " + ("of at least 0" if zero_allowed else "above 0")
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise refusal(name, value, advice)
    try:
        number = float(value)
    except OverflowError:
        raise refusal(name, value, advice) from None
    if not math.isfinite(number) or number < 0 or (number == 0 and not zero_allowed):
        raise refusal(name, value, advice)
    return number


def signed(name: str, value: Any, most: float) -> float:
    """A number from -`most` to `most`."""
    value = _plain(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not abs(value) <= most:  # type: ignore[operator]
        raise refusal(name, value, f"use a number from {-most:g} to {most:g}")
    return float(value)


def whole(name: str, value: Any, least: int, most: int) -> int:
    """A whole number in a range. 1e5 counts as whole."""
    value = _plain(value)
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise refusal(name, value, "use a whole number")
    if not least <= value <= most or value != int(value):
        raise refusal(name, value, f"use a whole number from {least:,} to {most:,}")
    return int(value)


def listed(name: str, values: Any, most: int) -> list[Any]:
    """One value or a flat list of them, as a list."""
    count = list_length(values, most)
    if count is None:
        return [values]
    if not 0 < count <= most:
        raise refusal(name, values, f"use 1 to {most:,} values")
    return list(np.asarray(values) if hasattr(values, "ndim") else values)


def list_length(value: Any, most: int) -> int | None:
    """None for a single value. Past `most` it may be too low, because len() overflows on a huge range."""
    if not isinstance(value, Sized) or isinstance(value, str) or getattr(value, "ndim", 1) == 0:
        return None
    return len(value[: most + 1] if isinstance(value, range) else value)


def flag(name: str, value: Any) -> bool:
    if not isinstance(_plain(value), bool):
        raise refusal(name, value, "use True or False")
    return bool(value)


def choice(name: str, value: Any, options: Sequence[str]) -> str:
    value = _plain(value)
    if not isinstance(value, str) or value not in options:
        raise refusal(name, value, "use " + " or ".join(map(repr, options)))
    return value


def _plain(value: Any) -> Any:
    """Unwrap NumPy, JAX and xarray scalars."""
    return np.asarray(value).item() if getattr(value, "shape", None) == () else value

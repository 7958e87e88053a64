"""Turn what users pass into plain Python values, or say what is wrong with it.

JAX is imported only where it is needed, since reading a saved result should not wait for it.
"""

import contextlib
import inspect
import math
import numbers
import reprlib
import warnings
from collections.abc import Sequence, Sized
from typing import Any

import numpy as np

MAX_SEED = 2**63 - 1
MAX_TIMES = 10_000
_ROUNDING_STEPS = {False: 500, True: 16}
"""How far from a whole number a float64, or a float32, can end by rounding, as in np.geomspace."""


class LadderWarning(UserWarning):
    """A result was computed, but there is a reason not to take it at face value."""


def warn(message: str) -> None:
    """Warn at the line of the user's program that led here."""
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").startswith(("jaxladder.", "contextlib")):
        level, frame = level + 1, frame.f_back
    with contextlib.suppress(ValueError):  # Printing it on a closed stream must not cost the result.
        warnings.warn(message, LadderWarning, stacklevel=level)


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
    value = nearly_whole(value)
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise refusal(name, value, "use a whole number")
    if not least <= value <= most or value != int(value):
        raise refusal(name, value, f"use a whole number from {least:,} to {most:,}")
    return int(value)


def nearly_whole(value: Any) -> Any:
    """The whole number that a float misses only by rounding. Anything else stays as it is."""
    single, value = str(getattr(value, "dtype", "")) == "float32", _plain(value)
    if not (isinstance(value, float) and math.isfinite(value)):
        return value
    step = float(np.finfo(np.float32 if single else np.float64).eps)
    return (
        float(round(value))
        if math.isclose(value, round(value), rel_tol=_ROUNDING_STEPS[single] * step)
        else value
    )


def same_numbers(ours: Any, theirs: Any) -> bool:
    """Whether two values or arrays are equal, or as close as a float32 is to what these checks make of it."""
    ours, theirs = np.asarray(ours), np.asarray(theirs)
    if ours.shape == theirs.shape and {ours.dtype.kind, theirs.dtype.kind} in ({"f"}, {"f", "i"}):
        steps = np.where((ours % 1 == 0) != (theirs % 1 == 0), _ROUNDING_STEPS[True], 1)
        return bool((abs(ours - theirs) <= steps * np.finfo(np.float32).eps * abs(theirs)).all())
    return bool(np.array_equal(ours, theirs))


def seed(value: Any, name: str = "seed") -> int:
    """A whole number, or a JAX key, where `jax.random.key(n)` stands for n."""
    import jax

    is_key = _is_key(value) or (getattr(value, "shape", None) in ((2,), (4,)) and value.dtype == np.uint32)
    if is_key and not isinstance(value, jax.core.Tracer):
        with jax.ensure_compile_time_eval():  # A key can be known within a trace.
            pairs = np.asarray(key_words(name, value)).astype(">u4").view(">u8")
        return sum(pairs.tolist()) & MAX_SEED
    return whole(name, value, 0, MAX_SEED)


def key_words(name: str, key: Any) -> Any:
    """The uint32 of one JAX key, which may be traced, or of the key that a traced whole number stands for."""
    import jax

    if not _is_key(key) and key.shape == () and key.dtype.kind in "iu":
        key = jax.random.key(key)
    words = jax.random.key_data(key) if _is_key(key) else key
    if words.ndim != 1 or words.size % 2 or words.dtype != np.uint32:
        raise refusal(name, key, "use a whole number, or one JAX key")
    return words


def listed(name: str, values: Any, most: int) -> list[Any]:
    """One value or a flat list of them, as a list."""
    count = list_length(values, most)
    if count is None:
        return [values]
    if not 0 < count <= most:
        raise refusal(name, values, f"use 1 to {most:,} values")
    return list(as_array(name, values) if hasattr(values, "ndim") else values)


def times(name: str, values: Any, most: int = MAX_TIMES) -> tuple[float, ...]:
    """One time or a list of them, rising and without repeats."""
    return tuple(sorted({real(name, each, zero_allowed=True) + 0.0 for each in listed(name, values, most)}))


def as_array(name: str, values: Any) -> np.ndarray:
    """Lists become arrays of objects, so that one bad entry cannot change the type of the others."""
    try:
        return np.asarray(values, dtype=None if hasattr(values, "dtype") else object)
    except TypeError:
        raise refusal(name, values, "use plain numbers, outside jax.jit, jax.vmap and jax.grad") from None


def list_length(value: Any, most: int) -> int | None:
    """None for a single value. Past `most` it may be too low, because len() overflows on a huge range."""
    if not isinstance(value, Sized) or isinstance(value, str) or getattr(value, "ndim", 1) == 0:
        return None
    return len(value[: most + 1] if isinstance(value, range) else value)


def flag(name: str, value: Any) -> bool:
    """Anything but True, False, 1, 0 and None is refused, since even "no" would count as true."""
    value = _plain(value)
    if not (value is None or (isinstance(value, int | float) and value in (0, 1))):
        raise refusal(name, value, "use True or False")
    return bool(value)


def is_auto(name: str, value: Any) -> bool:
    """For an argument that takes a number or "auto"."""
    if isinstance(value, str) and value != "auto":
        raise refusal(name, value, "use a number or 'auto'")
    return isinstance(value, str)


def choice(name: str, value: Any, options: Sequence[str]) -> str:
    value = _plain(value)
    if not isinstance(value, str) or value not in options:
        raise refusal(name, value, "use " + " or ".join(map(repr, options)))
    return value


def _is_key(value: Any) -> bool:
    import jax

    return isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key)


def _plain(value: Any) -> Any:
    """Unwrap NumPy, JAX and xarray scalars. A short float becomes the decimal that it prints as."""
    if getattr(value, "shape", None) != ():
        return value
    import jax

    if isinstance(value, jax.core.Tracer) or _is_key(value):
        return value
    scalar = np.asarray(value)
    return float(str(scalar[()])) if scalar.dtype in (np.float16, np.float32) else scalar.item()

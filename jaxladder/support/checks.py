"""Turn what users pass into plain Python values, or say what is wrong with it.

Each check takes the argument's `name`, for the message, and its value. A value may be a scalar of NumPy, JAX or xarray.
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

# How far from a whole number a float can end by rounding, as in np.geomspace, in units of its type's epsilon.
_FLOAT64_ROUNDING = 500
_FLOAT32_ROUNDING = 16


class LadderWarning(UserWarning):
    """A result was computed, but there is a reason not to take it at face value."""


def warn(message: str) -> None:
    """Warn at the line of the user's program that led here."""
    level = 1
    frame = inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").startswith(("jaxladder.", "contextlib")):
        level += 1
        frame = frame.f_back
    with contextlib.suppress(ValueError):  # Printing it on a closed stream must not cost the result.
        warnings.warn(message, LadderWarning, stacklevel=level)


def refusal(name: str, value: object, advice: str) -> ValueError:
    """Return the error for a bad argument, which reads "name=value: advice". A long value is shortened."""
    return ValueError(f"{name}={reprlib.repr(_plain(value))}: {advice}")


def real(name: str, value: Any, *, zero_allowed: bool = False) -> float:
    """Return a finite number above zero, or with `zero_allowed` from zero on."""
    value = _plain(value)
    advice = "use a finite number of at least 0" if zero_allowed else "use a finite number above 0"
    if not _is_real(value):
        raise refusal(name, value, advice)
    try:
        number = float(value)
    except OverflowError:
        raise refusal(name, value, advice) from None
    is_in_range = number >= 0 if zero_allowed else number > 0
    if not (math.isfinite(number) and is_in_range):
        raise refusal(name, value, advice)
    return number


def signed(name: str, value: Any, most: float) -> float:
    """Return a number from -`most` to `most`."""
    value = _plain(value)
    if not (_is_real(value) and abs(value) <= most):
        raise refusal(name, value, f"use a number from {-most:g} to {most:g}")
    return float(value)


def whole(name: str, value: Any, least: int, most: int) -> int:
    """Return a whole number from `least` to `most`. A float such as 1e5 counts as whole."""
    value = nearly_whole(value)
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise refusal(name, value, "use a whole number")
    if not least <= value <= most or value != int(value):
        raise refusal(name, value, f"use a whole number from {least:,} to {most:,}")
    return int(value)


def nearly_whole(value: Any) -> Any:
    """Return a float that misses a whole number only by rounding as that number, and any other value as it is."""
    if str(getattr(value, "dtype", "")) == "float32":
        tolerance = _FLOAT32_ROUNDING * float(np.finfo(np.float32).eps)
    else:
        tolerance = _FLOAT64_ROUNDING * float(np.finfo(np.float64).eps)
    value = _plain(value)
    is_finite_float = isinstance(value, float) and math.isfinite(value)
    if is_finite_float and math.isclose(value, round(value), rel_tol=tolerance):
        return float(round(value))
    return value


def same_numbers(ours: Any, theirs: Any) -> bool:
    """Return whether two values or arrays are equal, or may be one float32 before and after these checks.

    The checks turn a float32 into the decimal that it prints as, which moves it by less than its epsilon. They move
    it further only to make it whole.
    """
    ours = np.asarray(ours)
    theirs = np.asarray(theirs)
    kinds = {ours.dtype.kind, theirs.dtype.kind}
    if ours.shape != theirs.shape or kinds not in ({"f"}, {"f", "i"}):
        return bool(np.array_equal(ours, theirs))
    only_one_is_whole = (ours % 1 == 0) != (theirs % 1 == 0)
    epsilons = np.where(only_one_is_whole, _FLOAT32_ROUNDING, 1)
    tolerance = epsilons * np.finfo(np.float32).eps * abs(theirs)
    return bool((abs(ours - theirs) <= tolerance).all())


def seed(value: Any, name: str = "seed") -> int:
    """Return a seed, given a whole number or a JAX key. `jax.random.key(n)` stands for n."""
    import jax

    is_key = _is_key(value) or _is_raw_key(value)
    if not is_key or isinstance(value, jax.core.Tracer):
        return whole(name, value, 0, MAX_SEED)
    with jax.ensure_compile_time_eval():  # A key can be known within a trace.
        words = np.asarray(key_words(name, value))
    # Each two words make a 64-bit number, of which the first is the high half.
    joined = words.astype(">u4").view(">u8")
    return sum(joined.tolist()) & MAX_SEED


def key_words(name: str, key: Any) -> Any:
    """Return the uint32 words of one JAX key, or of the key that a whole number stands for. Either may be traced."""
    import jax

    if not _is_key(key) and key.shape == () and key.dtype.kind in "iu":
        key = jax.random.key(key)
    words = jax.random.key_data(key) if _is_key(key) else key
    if words.ndim != 1 or words.size % 2 != 0 or words.dtype != np.uint32:
        raise refusal(name, key, "use a whole number, or one JAX key")
    return words


def listed(name: str, values: Any, most: int) -> list[Any]:
    """Return a list, given one value or a flat list of up to `most`. The values themselves are not checked."""
    count = list_length(values, most)
    if count is None:
        return [values]
    if not 0 < count <= most:
        raise refusal(name, values, f"use 1 to {most:,} values")
    if hasattr(values, "ndim"):
        return list(as_array(name, values))
    return list(values)


def times(name: str, values: Any, most: int = MAX_TIMES) -> tuple[float, ...]:
    """Return times in rising order and without repeats, given one time or a list of them."""
    checked = [real(name, value, zero_allowed=True) for value in listed(name, values, most)]
    # abs turns -0.0 into 0.0.
    return tuple(sorted({abs(time) for time in checked}))


def as_array(name: str, values: Any) -> np.ndarray:
    """Return a NumPy array. A list gives one of objects, so that a bad entry cannot change the type of the others."""
    dtype = None if hasattr(values, "dtype") else object
    try:
        return np.asarray(values, dtype=dtype)
    except TypeError:
        raise refusal(name, values, "use plain numbers, outside jax.jit, jax.vmap and jax.grad") from None


def list_length(value: Any, most: int) -> int | None:
    """Return the length of a list or an array, or None for a single value. Past `most` it may be too low."""
    if not isinstance(value, Sized) or isinstance(value, str) or getattr(value, "ndim", 1) == 0:
        return None
    if isinstance(value, range):
        return len(value[: most + 1])  # len() overflows on a huge range.
    return len(value)


def flag(name: str, value: Any) -> bool:
    """Return a truth value. Anything but True, False, 1, 0 and None is refused, since even "no" would count as true."""
    value = _plain(value)
    is_zero_or_one = isinstance(value, int | float) and value in (0, 1)
    if not (is_zero_or_one or value is None):
        raise refusal(name, value, "use True or False")
    return bool(value)


def is_auto(name: str, value: Any) -> bool:
    """Return whether an argument that takes a number or "auto" is "auto". Any other text is refused."""
    if not isinstance(value, str):
        return False
    if value != "auto":
        raise refusal(name, value, "use a number or 'auto'")
    return True


def choice(name: str, value: Any, options: Sequence[str]) -> str:
    """Return the one of the `options` that was chosen."""
    value = _plain(value)
    if not isinstance(value, str) or value not in options:
        raise refusal(name, value, "use " + " or ".join(map(repr, options)))
    return value


def _is_real(value: Any) -> bool:
    """Return whether a value is a real number. Python takes True and False for numbers too, but we do not."""
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _is_key(value: Any) -> bool:
    import jax

    return isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key)


def _is_raw_key(value: Any) -> bool:
    """Return whether a value is a key in the form of a plain array of words, as `jax.random.PRNGKey` gives it."""
    return getattr(value, "shape", None) in ((2,), (4,)) and value.dtype == np.uint32


def _plain(value: Any) -> Any:
    """Return a scalar of NumPy, JAX or xarray as one of Python's, and any other value as it is."""
    if getattr(value, "shape", None) != ():
        return value
    import jax

    if isinstance(value, jax.core.Tracer) or _is_key(value):
        return value
    scalar = np.asarray(value)
    if scalar.dtype in (np.float16, np.float32):
        # The user means the decimal that it prints as: 0.1, and not 0.10000000149.
        return float(str(scalar[()]))
    return scalar.item()

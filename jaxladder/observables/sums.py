"""Sums that do not depend on the order of their terms, so that no split or pause of a run changes its result.

A floating-point sum depends on the order only through rounding. So each term is first rounded to a multiple of 2^-28,
after which adding is exact. A running sum has two float64 parts: a whole number, which is exact up to 2^53, and a small
fraction. These functions take NumPy or JAX arrays.
"""

from typing import Any

STEP = 2.0**-28


def order_free(values: Any) -> Any:
    """Return the nearest multiples of 2^-28, whose sums are exact up to 2^25."""
    return in_steps(values) * STEP


def in_steps(values: Any) -> Any:
    """Return the nearest whole number of steps of 2^-28."""
    return (values / STEP).round()


def added(whole: Any, fraction: Any, term: Any) -> tuple[Any, Any]:
    """Return the two parts of a running sum, after one more term."""
    nearest = term.round()
    return carried(whole + nearest, fraction + order_free(term - nearest))


def carried(whole: Any, fraction: Any) -> tuple[Any, Any]:
    """Return the same sum, with a fraction of at most 1/2."""
    carry = fraction.round()
    return whole + carry, fraction - carry

"""Tell users' functions apart by their values on fixed configurations, the probes of probes.py.

Runs may be merged or extended only if they measured the same function. Its traced code (computation.py) cannot settle
that alone, since it changes when the function is rewritten or JAX is upgraded. Its values stay, but for rounding.

Users' files keep `digits`, `total` and `tolerance`, so the way in which they are computed must never change.
"""

import hashlib
from dataclasses import dataclass, field

import numpy as np
from jax import lax
from jax.extend.core import jaxpr_as_fun

from jaxladder.models.computation import Computation, intermediate_types
from jaxladder.models.point import Point
from jaxladder.models.probes import FIRST_PROBE_COUNT, Probes, first_probes, fixed_uniform, varied_probes

# A function is tried on as many varied probes as make up this many entries of arrays, but within these two limits.
_PROBED_ENTRIES = 2**22
_LEAST_VARIED_PROBES = 4
_MOST_VARIED_PROBES = 256

_MOST_DIGESTED_VALUES = 10_000
_HUGE = 1e290
"""Values are held below this, so that their sums stay finite."""
_SHORT_FLOATS = {"float32", "complex64", "float16", "bfloat16"}


@dataclass(frozen=True)
class Fingerprint:
    """A summary of the values that a function takes on the probes."""

    digits: str
    """A digest of the leading digits of its values on the first probes."""
    total: float
    """The sum of its values on all probes, each with a fixed weight."""
    tolerance: float
    """How far rounding can move that total."""
    varies: bool
    """Whether its value differs between the probes that are known to obey exclusion."""
    ranges: np.ndarray = field(compare=False, repr=False)
    """For each entry of its result: the greatest value less the least, on the probes that may occur."""

    @classmethod
    def of(cls, computation: Computation, point: Point, entries: int, lagged: bool) -> "Fingerprint":
        """Try a function on the probes for a point. Call this within `x64()`.

        `entries` is the number of values in the function's intermediate arrays. A costly function gets fewer probes.
        A `lagged` one is tried on pairs of them.
        """
        first = first_probes(point)
        configuration_size = first[0][0].size
        affordable = _PROBED_ENTRIES // max(entries, configuration_size)
        varied = varied_probes(point, int(np.clip(affordable, _LEAST_VARIED_PROBES, _MOST_VARIED_PROBES)))
        probes = tuple(np.concatenate(arrays) for arrays in zip(first, varied.probes, strict=True))
        is_allowed = np.concatenate([np.zeros(FIRST_PROBE_COUNT, bool), varied.is_allowed])
        if lagged:
            probes, is_allowed = _in_pairs(probes, is_allowed)

        values = _values_on(computation, probes)
        # Arbitrary numbers stand in for NaN and the infinities, so that these too leave their mark on the total.
        finite_values = np.nan_to_num(values, nan=np.pi, posinf=np.e, neginf=-np.e).clip(-_HUGE, _HUGE)
        weights = 1 + fixed_uniform(b"weights", (values.size,))
        rounding = _relative_rounding(computation)

        # Where no probe is known to be allowed, as in a gas, any of them may occur.
        possible_values = values[is_allowed] if is_allowed.any() else values
        return cls(
            digits=_digest_of_leading_digits(values[:FIRST_PROBE_COUNT]),
            total=float(weights @ finite_values.ravel()),
            tolerance=rounding * float(abs(finite_values).sum()) + 1e-300,
            varies=_varies(finite_values[is_allowed], rounding),
            ranges=_ranges(possible_values, rounding),
        )


def _in_pairs(probes: Probes, is_allowed: np.ndarray) -> tuple[Probes, np.ndarray]:
    """Return the arrays of earlier configurations and then those of later ones, and whether both are allowed.

    In turn, a probe is followed by the next one, by itself as at lag 0, and by one from the other end of the list.
    The first probes are paired among themselves, so that their pairs do not depend on the number of the others.
    """
    partners = []
    for group in np.split(np.arange(len(is_allowed)), [FIRST_PROBE_COUNT]):
        partners.append(np.choose(group % 3, [np.roll(group, -1), group, group[::-1]]))
    partner = np.concatenate(partners)
    later = tuple(array[partner] for array in probes)
    return probes + later, is_allowed & is_allowed[partner]


def _values_on(computation: Computation, probes: Probes) -> np.ndarray:
    """Return the function's values as floats, with the probes along the first axis."""
    function = jaxpr_as_fun(computation.jaxpr)
    return np.asarray(lax.map(lambda probe: function(*probe)[0], probes), float)


def _relative_rounding(computation: Computation) -> float:
    """Return the fraction by which rounding may change the function's values."""
    dtypes = {str(getattr(array_type, "dtype", "")) for array_type in intermediate_types(computation.jaxpr)}
    return 1e-5 if dtypes & _SHORT_FLOATS else 1e-11


def _digest_of_leading_digits(values: np.ndarray) -> str:
    """Return a digest of five digits of each value. A value that is 0 but for rounding counts as 0."""
    cleaned = np.where(abs(values) < 1e-12, 0, values)
    text = " ".join(f"{value:z.4e}" for value in cleaned.ravel()[:_MOST_DIGESTED_VALUES])
    return hashlib.sha256(text.encode()).hexdigest()


def _varies(values: np.ndarray, rounding: float) -> bool:
    """Return whether any entry differs by more than rounding between the probes, which lie along the first axis."""
    if len(values) == 0:
        return False
    ranges = np.ptp(values, axis=0)
    return bool((ranges > rounding * abs(values).max(axis=0)).any())


def _ranges(values: np.ndarray, rounding: float) -> np.ndarray:
    """Return each entry's range over the probes, which lie along the first axis. A range within rounding is 0."""
    values = values.reshape(len(values), -1)
    is_finite = abs(values) < _HUGE
    greatest = values.max(axis=0, where=is_finite, initial=-_HUGE)
    least = values.min(axis=0, where=is_finite, initial=_HUGE)
    ranges = greatest - least
    return np.where(ranges > rounding * abs(greatest), ranges, 0.0)

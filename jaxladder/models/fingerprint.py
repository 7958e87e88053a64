"""Tell users' functions apart by what they compute: from their traced code, and from their values on fixed inputs.

Files keep fingerprints, so the inputs and the sums of values must never change.
"""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np
from jax import lax
from jax.extend.core import ClosedJaxpr, Literal, jaxpr_as_fun

from jaxladder.models.ladder import LadderPoint
from jaxladder.models.point import Point

_SHARED_BITS = 36
_FIRST_PROBES = 4
_MORE_PROBES = (4, 256)
_PROBED_ENTRIES = 2**22
"""Larger functions and rings get fewer probes, within that range."""


@dataclass(frozen=True)
class Computation:
    """Traced code, in which the globals and arrays that the function read have become constants."""

    jaxpr: ClosedJaxpr = field(compare=False)
    outline: str
    """A digest of how its operations are wired together, on this version of JAX."""
    content: str
    """A digest of the operations, their options and all constants, less the last bits in which CPUs may differ."""
    exact: str
    """The same, with those bits."""
    callbacks: tuple[Any, ...]
    """Python code that runs along with it, which no digest can describe."""

    @classmethod
    def of(cls, jaxpr: ClosedJaxpr) -> "Computation":
        numbers: dict[Any, int] = {}
        wiring: list[Any] = [jax.__version__]
        content: list[Any] = []

        def note(variables: Sequence[Any]) -> None:
            literals = [isinstance(each, Literal) for each in variables]
            pairs = list(zip(variables, literals, strict=True))
            wiring.append(
                [-1 if literal else numbers.setdefault(each, len(numbers)) for each, literal in pairs]
            )
            content.extend(each.val if literal else str(each.aval) for each, literal in pairs)

        for part in _parts(jaxpr):
            content += getattr(part, "consts", ())
            code = getattr(part, "jaxpr", part)
            note([*code.constvars, *code.invars])
            for equation in code.eqns:
                note([*equation.invars, *equation.outvars])
                options = [
                    (name, equation.params[name]) for name in sorted(equation.params) if name != "name"
                ]
                content.append((equation.primitive.name, options))
            note(code.outvars)
        callbacks = tuple(each.params["callback"] for each in equations(jaxpr) if "callback" in each.params)
        digests = (_digest([wiring, _described(content, bits)]) for bits in (_SHARED_BITS, 53))
        return cls(jaxpr, _digest(wiring), next(digests), next(digests), callbacks)


@dataclass(frozen=True)
class Fingerprint:
    digits: str
    """A digest of the leading digits of its values on the first probes."""
    total: float
    """The sum of its values on all probes, each with a fixed weight."""
    tolerance: float
    """How far rounding can move that total."""
    varies: bool
    """Whether its value differs between probes that obey exclusion."""
    ranges: np.ndarray = field(compare=False, repr=False)
    """For each of its values: the greatest less the least, on the probes that may occur."""

    @classmethod
    def of(cls, computation: Computation, point: Point, entries: int) -> "Fingerprint":
        """Call within `x64()`."""
        first = first_probes(point)
        count = int(np.clip(_PROBED_ENTRIES // max(entries, first[0][0].size), *_MORE_PROBES))
        more, allowed = _varied_probes(point, count)
        probes = tuple(map(np.concatenate, zip(first, more, strict=True)))
        tried = np.asarray(lax.map(lambda probe: jaxpr_as_fun(computation.jaxpr)(*probe)[0], probes), float)

        leading = np.where(abs(tried) < 1e-12, 0, tried)[:_FIRST_PROBES].ravel()[:10_000]
        digits = hashlib.sha256(" ".join(f"{value:z.4e}" for value in leading).encode()).hexdigest()
        values = np.nan_to_num(tried, nan=np.pi, posinf=np.e, neginf=-np.e).clip(-1e290, 1e290)
        total = (1 + _uniform(b"weights", values.size)) @ values.ravel()
        types = {
            str(getattr(out.aval, "dtype", ""))
            for each in equations(computation.jaxpr)
            for out in each.outvars
        }
        rounding = 1e-5 if types & {"float32", "complex64", "float16", "bfloat16"} else 1e-11
        possible = values[_FIRST_PROBES:][allowed]
        varies = bool(
            len(possible) and (np.ptp(possible, axis=0) > rounding * abs(possible).max(axis=0)).any()
        )
        # Where no probe is known to be allowed, as in a gas, all count.
        ranges = _ranges(tried[_FIRST_PROBES:][allowed] if allowed.any() else tried, rounding)
        return cls(digits, float(total), rounding * float(abs(values).sum()) + 1e-300, varies, ranges)


def _ranges(values: np.ndarray, rounding: float) -> np.ndarray:
    """Return each entry's range over the probes, which lie along the first axis. One within rounding is 0."""
    values = values.reshape(len(values), -1)
    is_finite = abs(values) < 1e290
    greatest = values.max(axis=0, where=is_finite, initial=-1e290)
    least = values.min(axis=0, where=is_finite, initial=1e290)
    ranges = greatest - least
    return np.where(ranges > rounding * abs(greatest), ranges, 0.0)


def equations(jaxpr: Any) -> Iterator[Any]:
    """All operations of traced code, those within loops, branches and calls too."""
    return (equation for part in _parts(jaxpr) for equation in part.eqns)


def first_probes(point: Point) -> tuple[np.ndarray, ...]:
    """Scattered particles that ignore exclusion."""
    (length, particles), lanes = point.size, len(point.lanes)
    rows = particles if "position" in point.configuration else int(length)
    uniform = _uniform(b"jaxladder", _FIRST_PROBES * lanes * rows).reshape(_FIRST_PROBES, lanes, -1)
    if "position" in point.configuration:
        return np.sort(uniform[:, 0]) * length, uniform[:, 1] < 0.5
    ranks = uniform.reshape(_FIRST_PROBES, -1).argsort(kind="stable").reshape(uniform.shape)
    return ((ranks < (particles or lanes * rows // 2)).astype(np.int64),)


def _varied_probes(point: Point, count: int) -> tuple[tuple[np.ndarray, ...], np.ndarray]:
    """From all in lane u to all in lane d, and from scattered to crowded. Also says which obey exclusion."""
    length, particles = point.size
    if not isinstance(point, LadderPoint):
        # From empty to full. Which of them a gas can reach is not known.
        uniform = _uniform(b"varied", count * len(point.lanes) * int(length)).reshape(
            count, len(point.lanes), -1
        )
        return ((uniform < np.linspace(0, 1, count)[:, None, None]).astype(np.int64),), np.zeros(count, bool)
    for_lanes, for_room, others = _uniform(b"varied", 3 * count * particles).reshape(3, count, particles)
    in_d = for_lanes < np.linspace(0, 1, count)[:, None]
    gaps = (1 + (in_d == np.roll(in_d, 1, axis=1))) * point.contact
    slack = length - gaps.sum(axis=1, keepdims=True)
    crowding = 1 + 3 * (np.arange(count) % 2)[:, None]
    room = np.sort(for_room) * np.maximum(slack, 0) / crowding
    position = (gaps.cumsum(axis=1) + room + others[:, :1] * length) % length
    if "position" in point.configuration:
        order = position.argsort(axis=1, kind="stable")
        return tuple(np.take_along_axis(each, order, 1) for each in (position, in_d)), slack[:, 0] >= 0
    occupancy = np.zeros((count, 2, int(length)), np.int64)
    occupancy[np.arange(count)[:, None], in_d.astype(int), position.astype(int)] = 1
    return (occupancy,), slack[:, 0] >= 0


def _uniform(name: bytes, count: int) -> np.ndarray:
    return np.frombuffer(hashlib.shake_128(name).digest(4 * count), "<u4") / 2**32


def _parts(jaxpr: Any) -> Iterator[Any]:
    yield jaxpr
    for equation in jaxpr.eqns:
        for value in equation.params.values():
            for each in value if isinstance(value, tuple | list) else (value,):
                if hasattr(each, "eqns"):
                    yield from _parts(each)


def _described(value: Any, bits: int) -> str:
    """The same in every process, and so without addresses. Floats keep so many bits."""
    if isinstance(value, tuple | list):
        return repr([_described(each, bits) for each in value])
    if isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
        value = jax.random.key_data(value)
    if isinstance(value, float) or (hasattr(value, "__array__") and not isinstance(value, type)):
        array = np.asarray(value)
        if array.dtype == np.float64:
            fraction, exponent = np.frexp(array)
            array = np.ldexp(np.round(fraction * 2.0**bits), exponent - bits)
        return f"{array.dtype}{array.shape}{hashlib.sha256(array.tobytes()).hexdigest()}"
    return "" if hasattr(value, "eqns") or " 0x" in repr(value) else repr(value)


def _digest(value: Any) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:16]

"""Digests of a function's traced code, which tell whether two functions are the same program.

JAX traces a function into a **jaxpr**: a list of **equations**, each of which applies one operation to some variables
and literal numbers. A loop, a branch or a call is an equation that holds further jaxprs among its options.

Users' files keep these digests, so what goes into them, and in which order, must never change.
"""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Literal

_ALL_BITS = 53
"""The length of a float64's fraction."""
_PORTABLE_BITS = 36
"""Constants that different CPUs have computed agree to this many bits."""
_LITERAL = -1
"""Stands in the wiring for a literal number, in place of a variable's index."""


@dataclass(frozen=True)
class Computation:
    """A function's traced code, in which the globals and arrays that it read have become constants."""

    jaxpr: ClosedJaxpr = field(compare=False)
    outline: str
    """A digest of how its operations are wired together, on this version of JAX."""
    content: str
    """A digest of the wiring, the operations, their options and all constants, less the bits in which CPUs differ."""
    exact: str
    """Like `content`, but with all bits of the constants."""
    callbacks: tuple[Any, ...]
    """Python code that runs along with it, which no digest can describe."""

    @classmethod
    def of(cls, jaxpr: ClosedJaxpr) -> "Computation":
        listing = _Listing()
        for part in _nested_jaxprs(jaxpr):
            listing.add_jaxpr(part)
        callbacks = [
            equation.params["callback"] for equation in equations(jaxpr) if "callback" in equation.params
        ]
        return cls(
            jaxpr,
            outline=_digest(listing.wiring),
            content=_digest([listing.wiring, _described(listing.content, _PORTABLE_BITS)]),
            exact=_digest([listing.wiring, _described(listing.content, _ALL_BITS)]),
            callbacks=tuple(callbacks),
        )


class _Listing:
    """Traced code, written out as two lists that do not depend on the names of its variables.

    Attributes:
        wiring: JAX's version, and then which variables each jaxpr and equation takes and gives. Variables are
            numbered in the order of their first appearance.
        content: All else: constants, the types of variables, and the operations with their options.
    """

    def __init__(self) -> None:
        self.wiring: list[Any] = [jax.__version__]
        self.content: list[Any] = []
        self._index_of: dict[Any, int] = {}

    def add_jaxpr(self, jaxpr: Any) -> None:
        """Add one jaxpr, without those nested in it."""
        # A closed jaxpr wraps a plain one, together with the values of its constants.
        self.content.extend(getattr(jaxpr, "consts", ()))
        plain = getattr(jaxpr, "jaxpr", jaxpr)

        self._add_variables([*plain.constvars, *plain.invars])
        for equation in plain.eqns:
            self._add_variables([*equation.invars, *equation.outvars])
            # The option `name` is what a called function is named in Python, and changes no result.
            options = [(key, equation.params[key]) for key in sorted(equation.params) if key != "name"]
            self.content.append((equation.primitive.name, options))
        self._add_variables(plain.outvars)

    def _add_variables(self, variables: Sequence[Any]) -> None:
        indices = []
        for variable in variables:
            if isinstance(variable, Literal):
                indices.append(_LITERAL)
                self.content.append(variable.val)
            else:
                indices.append(self._index_of.setdefault(variable, len(self._index_of)))
                self.content.append(str(variable.aval))
        self.wiring.append(indices)


def equations(jaxpr: Any) -> Iterator[Any]:
    """Yield all equations of traced code, including those within loops, branches and calls."""
    for part in _nested_jaxprs(jaxpr):
        yield from part.eqns


def intermediate_types(jaxpr: Any) -> Iterator[Any]:
    """Yield the type, with its shape and dtype, of every value that traced code computes."""
    for equation in equations(jaxpr):
        for variable in equation.outvars:
            yield variable.aval


def _nested_jaxprs(jaxpr: Any) -> Iterator[Any]:
    """Yield a jaxpr, and then all those within it, depth first."""
    yield jaxpr
    for equation in jaxpr.eqns:
        for option in equation.params.values():
            candidates = option if isinstance(option, tuple | list) else [option]
            for candidate in candidates:
                if _is_jaxpr(candidate):
                    yield from _nested_jaxprs(candidate)


def _is_jaxpr(value: Any) -> bool:
    return hasattr(value, "eqns")


def _described(value: Any, bits: int) -> str:
    """Return a text for a value that is the same in every process. Floats are rounded to so many bits."""
    if isinstance(value, tuple | list):
        return repr([_described(entry, bits) for entry in value])
    if isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
        value = jax.random.key_data(value)
    is_array = hasattr(value, "__array__") and not isinstance(value, type)
    if is_array or isinstance(value, float):
        return _described_array(np.asarray(value), bits)
    if _is_jaxpr(value):
        return ""  # It is listed in its own right.
    has_memory_address = " 0x" in repr(value)
    return "" if has_memory_address else repr(value)


def _described_array(array: np.ndarray, bits: int) -> str:
    if array.dtype == np.float64:
        fraction, exponent = np.frexp(array)
        array = np.ldexp(np.round(fraction * 2.0**bits), exponent - bits)
    return f"{array.dtype}{array.shape}{hashlib.sha256(array.tobytes()).hexdigest()}"


def _digest(value: Any) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:16]

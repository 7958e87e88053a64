"""Translate a JAX function of integers into a C function, which is also valid CUDA.

JAX records the function as a list of simple operations, and each becomes one line of C. The JAX function may work on
vectors. The C function then works on one entry of them, whose index it must get in an argument named `entry`.

Only numbers, and names that are made here, reach the source. An operation that C might do differently is refused,
with two exceptions that only the values could show: the function must not divide by zero, or slice beyond a table.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.extend.core import Literal

from jaxladder.support.cuda.terms import KernelError

_TYPES = {"bool": "bool", "uint32": "u32", "uint64": "u64", "int32": "i32", "int64": "i64"}
_EXPRESSIONS = {
    "add": "{0} + {1}",
    "sub": "{0} - {1}",
    "mul": "{0} * {1}",
    "div": "{0} / {1}",
    "rem": "{0} % {1}",
    "and": "{0} & {1}",
    "or": "{0} | {1}",
    "xor": "{0} ^ {1}",
    "not": "~{0}",
    "shift_left": "{0} << {1}",
    "shift_right_logical": "{0} >> {1}",
    "eq": "{0} == {1}",
    "ne": "{0} != {1}",
    "lt": "{0} < {1}",
    "le": "{0} <= {1}",
    "gt": "{0} > {1}",
    "ge": "{0} >= {1}",
    "min": "{0} < {1} ? {0} : {1}",
    "max": "{0} > {1} ? {0} : {1}",
    "select_n": "SELECT({0}, {2}, {1})",
    "convert_element_type": "{0}",
}
_SAME_VALUE = ("broadcast_in_dim", "copy", "copy_p", "device_put")
"""Operations that change nothing for a single entry."""
_CALLS = ("jit", "pjit", "closed_call")
_NUMBERS_PER_LINE = 16


class _Table(NamedTuple):
    """A whole vector that C can index. Every other value is the name of a variable, or a number."""

    name: str


_Value = str | _Table


def in_c(name: str, function: Callable[..., Sequence[Any]], **arguments: Any) -> str:
    """Return the source of `void name(arguments..., u32 *results)`, after any constant tables that it needs.

    Each argument is given by its shape and type. A list of them becomes an array with one value for each, and a lone
    vector becomes a pointer to all its entries. `function` takes them in this order, and returns a list of uint32.
    """
    declarations: list[str] = []
    inputs: list[_Value] = []
    for key, example in arguments.items():
        if isinstance(example, list):
            declarations.append(f"const u32 *{key}")
            inputs += [f"{key}[{place}]" for place in range(len(example))]
        elif example.shape:
            declarations.append(f"const u32 *{key}")
            inputs.append(_Table(key))
        else:
            declarations.append(f"{_type_of(example)} {key}")
            inputs.append(key)

    in_lists = [each for example in arguments.values() if isinstance(example, list) for each in example]
    writer = _Writer(name, vector_shapes={each.shape for each in in_lists})
    results = writer.follow(jax.make_jaxpr(function)(*arguments.values()), inputs)
    stores = [f"  results[{place}] = {_at_entry(result)};" for place, result in enumerate(results)]
    head = f"INLINE void {name}({', '.join(declarations)}, u32 *results) {{"
    return "\n".join([*writer.tables, head, *writer.lines, *stores, "}", ""])


class _Writer:
    """The lines of one C function, and the constant tables that they read."""

    def __init__(self, function_name: str, vector_shapes: set[tuple[int, ...]]) -> None:
        self._allowed_shapes = {(), *vector_shapes}
        self._function_name = function_name
        self.lines: list[str] = []
        self.tables: list[str] = []

    def follow(self, recorded: Any, inputs: Sequence[_Value]) -> list[_Value]:
        """Write a line for each operation of a recorded function, and return its results."""
        jaxpr = recorded.jaxpr
        values = dict(zip(jaxpr.invars, inputs, strict=True))
        for variable, constant in zip(jaxpr.constvars, recorded.consts, strict=True):
            values[variable] = self._constant(constant, variable.aval)

        def value_of(atom: Any) -> _Value:
            return self._constant(atom.val, atom.aval) if isinstance(atom, Literal) else values[atom]

        for operation in jaxpr.eqns:
            operands = [value_of(atom) for atom in operation.invars]
            values.update(zip(operation.outvars, self._results(operation, operands), strict=True))
        return [value_of(atom) for atom in jaxpr.outvars]

    def _results(self, operation: Any, operands: list[_Value]) -> list[_Value]:
        kind = operation.primitive.name
        if kind in _CALLS:
            return self.follow(operation.params.get("jaxpr") or operation.params["call_jaxpr"], operands)
        if kind in _SAME_VALUE:
            return operands
        (result,) = operation.outvars
        if kind == "convert_element_type" and operation.invars[0].aval.dtype == result.aval.dtype:
            return operands
        if result.aval.shape not in self._allowed_shapes:
            raise KernelError(
                f"the rule uses a vector of shape {result.aval.shape}, which is not one by entry"
            )
        variable = f"v{len(self.lines)}"
        self.lines.append(f"  const {_type_of(result.aval)} {variable} = {_expression(operation, operands)};")
        return [variable]

    def _constant(self, value: Any, described: Any) -> _Value:
        kind = _type_of(described)
        if not described.shape:
            return f"({kind}){int(value) % 2**64}ull"
        numbers = [f"{int(number)}u" for number in np.asarray(value)]
        starts = range(0, len(numbers), _NUMBERS_PER_LINE)
        lines = [", ".join(numbers[first : first + _NUMBERS_PER_LINE]) for first in starts]
        name = f"{self._function_name}_table_{len(self.tables)}"
        self.tables.append(f"TABLE {kind} {name}[] = {{\n  " + ",\n  ".join(lines) + "};")
        return _Table(name)


def _expression(operation: Any, operands: list[_Value]) -> str:
    """Return the C expression for one entry of an operation's result."""
    kind, first = operation.primitive.name, operands[0]
    result = operation.outvars[0].aval
    if kind == "dynamic_slice" and isinstance(first, _Table):
        return f"{first.name}[{operands[1]} + entry]"
    if kind == "not" and result.dtype == bool:
        return f"!{_at_entry(first)}"
    if kind not in _EXPRESSIONS or not _is_same_in_c(operation):
        raise KernelError(f"the rule uses the operation {kind} in a way that has no translation into C")
    return _EXPRESSIONS[kind].format(*map(_at_entry, operands))


def _is_same_in_c(operation: Any) -> bool:
    """Return whether C surely gives XLA's result. It may not for signed arithmetic, or for a shift that is too long."""
    kind, last = operation.primitive.name, operation.invars[-1]
    result = operation.outvars[0].aval
    if kind == "select_n":
        return bool(operation.invars[0].aval.dtype == bool)
    if kind in ("add", "sub", "mul", "div", "rem"):
        return bool(result.dtype.kind == "u")
    if kind.startswith("shift"):
        is_short = isinstance(last, Literal) and int(last.val) < 8 * result.dtype.itemsize
        return is_short and result.dtype.kind == "u"
    return True


def _at_entry(value: _Value) -> str:
    return f"{value.name}[entry]" if isinstance(value, _Table) else value


def _type_of(described: Any) -> str:
    if described.dtype.name not in _TYPES or len(described.shape) > 1:
        raise KernelError(f"the rule uses {described.dtype} of shape {described.shape}, which C is not given")
    return _TYPES[described.dtype.name]

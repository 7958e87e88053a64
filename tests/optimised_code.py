"""Look through XLA's optimised code for a fault of its CPU compiler (https://github.com/openxla/xla/issues/49176).

XLA updates a part of an array in place. If it has fused the computation of the new part into that update, and that
computation reads other places of the same array, it can read entries that are overwritten already.
"""

import re
from typing import NamedTuple

_FUSION = re.compile(r" fusion\(.*calls=%([\w.-]+)")
_COMPUTATION = re.compile(r"^%([\w.-]+) .*?\{\n(.*?)^\}", re.MULTILINE | re.DOTALL)
_OPERATION = re.compile(r"%([\w.-]+) = .*? ([a-z-]+)\((.*?)\)")
_SAME_MEMORY = ("bitcast", "reshape", "dynamic-update-slice")


class Operation(NamedTuple):
    kind: str
    operands: list[str]


def updates(text):
    """Yield each fused update, as its name and all the operations of its fusion by name."""
    fusions = set(_FUSION.findall(text))
    for name, body in _COMPUTATION.findall(text):
        if name in fusions and "dynamic-update-slice(" in body:
            operations = {
                result: Operation(kind, re.findall(r"%([\w.-]+)", operands))
                for result, kind, operands in _OPERATION.findall(body)
            }
            yield from (
                (key, operations) for key, each in operations.items() if each.kind == "dynamic-update-slice"
            )


def reads_what_it_overwrites(update, operations):
    """Whether the new part depends on the array, other than through the very slice that it replaces."""
    target, new_part, *place = operations[update].operands
    array = target
    while operations[array].kind in _SAME_MEMORY:
        array = operations[array].operands[0]
    if operations[array].kind != "parameter":
        return False  # An array that arises within the fusion has no memory to overwrite.

    waiting, seen = {new_part}, set()
    while waiting:
        seen.add(name := waiting.pop())
        if operations[name] != Operation("dynamic-slice", [target, *place]):
            waiting |= set(operations[name].operands) - seen
    return array in seen

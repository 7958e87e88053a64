"""A rule and the sequence of attempts as C, which the native loop and the resident kernel both build on.

The source defines some sizes and a few functions. `rule.h` lists them, for the reader of the C files.
"""

from collections.abc import Callable, Mapping
from functools import lru_cache, partial
from importlib.resources import files
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxladder.engine import sequence
from jaxladder.engine.executors.translation import in_c
from jaxladder.engine.rule import Planes, Rule, neighbour
from jaxladder.engine.stream import Stream
from jaxladder.support.xla import x64

_WORD = jax.ShapeDtypeStruct((), np.uint32)
_STREAM = {"key": [_WORD] * 2, "drawn": jax.ShapeDtypeStruct((), np.uint64)}


def source_file(name: str) -> str:
    """Return the text of a C or CUDA file in this folder."""
    return (files(__package__) / name).read_text(encoding="utf-8")


def definitions(numbers: Mapping[str, int]) -> str:
    """Return a line of `#define` for each number."""
    return "".join(f"#define {name} {int(number)}\n" for name, number in numbers.items())


@lru_cache(maxsize=64)
def rule_in_c(rule: Rule, counts_passages: bool) -> str:
    """Return `rule.h`, with the sizes in front of it and the functions after it."""
    sizes = {
        "WIDTH": rule.shape[-1],
        "PACK": rule.pack,
        "PLANES": rule.planes,
        "WORDS": rule.words,
        "READS": len(rule.reads),
        "WRITES": len(rule.writes),
        "FIRST_WRITTEN": rule.reads.index(0),
        "REACH": rule.reach,
        "LIMITS": rule.limits,
        "LIMITS_DIFFER_BY_ROW": rule.limits_differ_by_row,
        "COUNTS_PASSAGES": counts_passages,
    }
    # A caller may be tracing, or may have turned that off. Either way, the functions must be recorded here.
    with x64(), jax.disable_jit(False):
        functions = [*_sequence_in_c(rule), _way_in_c(rule, "attempt", rule.attempt)]
        if counts_passages:
            functions.append(_passages_in_c(rule))
    return "\n".join([definitions(sizes), source_file("rule.h"), *functions])


@lru_cache(maxsize=64)
def shortcuts_in_c(rule: Rule) -> str:
    """Return the rule's shortcuts as `shortcut_0`, `shortcut_1`, ..., with `choose_shortcut` and a list of them."""
    if not rule.shortcuts:
        return ""

    def choose_shortcut(shared: list[Array], limits: Any, row: Array) -> list[Array]:
        return [rule.shortcut_for(shared[0], rule.limits_at(limits, row)).astype(jnp.uint32)]

    with x64(), jax.disable_jit(False):
        functions = [_way_in_c(rule, f"shortcut_{k}", way) for k, way in enumerate(rule.shortcuts)]
        arguments = {"shared": [_WORD] * rule.words, "limits": _limits(rule), "row": _WORD}
        functions.append(in_c("choose_shortcut", choose_shortcut, **arguments))
    listed = " ".join(f"DO({k})" for k in range(len(rule.shortcuts)))
    return "\n".join([*functions, f"#define FOR_EACH_SHORTCUT(DO) {listed}\n"])


def _sequence_in_c(rule: Rule) -> list[str]:
    def draw_multipliers(key: list[Array], drawn: Array, entry: Array) -> list[Array]:
        return sequence.multipliers(rule, Stream(key, drawn), entry)

    def draw_dither(key: list[Array], drawn: Array, rows: Array) -> list[Array]:
        return [sequence.dither(rule, Stream(key, drawn), rows)]

    def draw_attempt(
        key: list[Array], drawn: Array, number: Array, rows: Array, dither: Array
    ) -> list[Array]:
        return sequence.attempt_at(rule, Stream(key, drawn), number, rows, dither)

    def find_window(row: Array, rows: Array) -> list[Array]:
        return [neighbour(row, offset, rows)[0] for offset in rule.reads]

    return [
        in_c("draw_multipliers", draw_multipliers, **_STREAM, entry=_WORD),
        in_c("draw_dither", draw_dither, **_STREAM, rows=_WORD),
        in_c("draw_attempt", draw_attempt, **_STREAM, number=_WORD, rows=_WORD, dither=_WORD),
        in_c("find_window", find_window, row=_WORD, rows=_WORD),
    ]


def _way_in_c(rule: Rule, name: str, way: Callable[..., list[Planes]]) -> str:
    """Return `rule.attempt`, or one of its shortcuts, as a function for one entry of the window."""
    by_entry = jax.ShapeDtypeStruct(rule.shape[-1:], np.uint32)
    return in_c(
        name,
        partial(_attempt_on_planes, rule, way),
        window=[by_entry] * (len(rule.reads) * rule.planes),
        shared=[_WORD] * rule.words,
        multipliers=[by_entry] * rule.words,
        limits=_limits(rule),
        row=_WORD,
        rows=_WORD,
        entry=_WORD,
    )


def _attempt_on_planes(
    rule: Rule,
    way: Callable[..., list[Planes]],
    window: list[Array],
    shared: list[Array],
    multipliers: list[Array],
    limits: Any,
    row: Array,
    rows: Array,
    _entry: Array,
) -> list[Array]:
    """Return the planes that an attempt writes, from those that it reads. Both lists go row by row."""
    seen = []
    for place, offset in enumerate(rule.reads):
        planes = window[place * rule.planes : (place + 1) * rule.planes]
        if offset:
            _, crossed = neighbour(row, offset, rows)
            planes = [rule.across_seam(plane, crossed, offset) for plane in planes]
        seen.append(tuple(planes))
    words = sequence.own_words(rule, shared, multipliers)
    new_rows = way(seen, words, rule.limits_at(limits, row))
    return [plane for planes in new_rows for plane in planes]


def _passages_in_c(rule: Rule) -> str:
    """Return `find_passages`, with the numbers that say what its results mean."""
    counter = rule.counter

    def by_row(planes: list[Array]) -> list[Planes]:
        return [tuple(planes[first : first + rule.planes]) for first in range(0, len(planes), rule.planes)]

    def find_passages(
        window: list[Array],
        after: list[Array],
        shared: list[Array],
        multipliers: list[Array],
        limits: Any,
        row: Array,
        _entry: Array,
    ) -> list[Array]:
        seen = by_row(window)
        before = [seen[rule.reads.index(offset)] for offset in rule.writes]
        words = sequence.own_words(rule, shared, multipliers)
        events = counter.events(seen, words, rule.limits_at(limits, row))
        return counter.masks(before, by_row(after), events, row)

    sizes = {
        "PASSAGE_COUNTS": counter.size,
        "FIRST_COUNTED_ROW": counter.first_row,
        "INCREMENTS": len(counter.increments),
    }
    offsets = ", ".join(str(int(increment.count_index * rule.pack)) for increment in counter.increments)
    amounts = ", ".join(str(int(increment.amount)) for increment in counter.increments)
    lists = f"#define INCREMENT_OFFSETS {{{offsets}}}\n#define INCREMENT_AMOUNTS {{{amounts}}}\n"
    by_entry = jax.ShapeDtypeStruct(rule.shape[-1:], np.uint32)
    function = in_c(
        "find_passages",
        find_passages,
        window=[by_entry] * (len(rule.reads) * rule.planes),
        after=[by_entry] * (len(rule.writes) * rule.planes),
        shared=[_WORD] * rule.words,
        multipliers=[by_entry] * rule.words,
        limits=_limits(rule),
        row=_WORD,
        entry=_WORD,
    )
    return definitions(sizes) + lists + function


def _limits(rule: Rule) -> Any:
    """Return the shape of the limits: one table if they differ by row, and otherwise a number for each."""
    if rule.limits_differ_by_row:
        return jax.ShapeDtypeStruct((rule.limits,), np.uint32)
    return [_WORD] * rule.limits

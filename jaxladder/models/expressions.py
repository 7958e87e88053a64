"""Rates that are written as formulas of named values, such as "min(1, exp(4*J))".

An expression is a user's data, and may come from someone else's file. So it is never run as Python. It is read into a
list of **steps** for a calculator with a stack: each step puts a number on the stack, or replaces the top numbers by
the result of an operation. "1 - 2*p" becomes

    1    2    p    multiply    subtract

The grammar, in which {...} may repeat and [...] may be missing, has Python's order of operations:

    sum      = product {("+" | "-") product}
    product  = signed {("*" | "/") signed}
    signed   = ("+" | "-") signed | power
    power    = atom ["**" signed]
    atom     = number | name | function "(" sum {"," sum} ")" | "(" sum ")"

Python's own parser would not do, since it refuses names such as `lambda`, which rates often have.
"""

import math
import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

MAX_CHARACTERS = 1000
MAX_DEPTH = 32
"""How deep brackets, signs and powers may lie within each other."""

_CANCELLED = 1e-12
"""A sum counts as 0 if it is below this fraction of its terms. Otherwise 1 - 0.9 - 0.1 would be a negative rate."""
_CHARACTERS_SHOWN = 30
"""A refusal shows this many on either side of the fault."""

_TOKEN = re.compile(
    r"(?P<number>([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?)|(?P<name>[A-Za-z][A-Za-z0-9_]*)|(?P<sign>\*\*|\S)"
)
_DECIMAL_COMMA = re.compile(r"(?<![\w.])[0-9]+(?P<comma>,)(?=[0-9]+(?![0-9.]))")
_DECIMAL_ADVICE = "write a decimal with a point, as 0.5"
_PLAIN_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]*")


class _Operation(NamedTuple):
    """A step that replaces the top numbers of the stack by a function of them."""

    function: str
    """Its name in both NumPy and jax.numpy."""
    operands: int


_Step = float | str | _Operation
"""A number, the name of a value, or an operation."""

_SUMS = {"+": _Operation("add", 2), "-": _Operation("subtract", 2)}
_PRODUCTS = {"*": _Operation("multiply", 2), "/": _Operation("divide", 2)}
_FUNCTIONS = {
    "exp": _Operation("exp", 1),
    "log": _Operation("log", 1),
    "sqrt": _Operation("sqrt", 1),
    "min": _Operation("minimum", 2),
    "max": _Operation("maximum", 2),
}


def is_expression(rate: str | float) -> bool:
    """Return whether a move's rate is a formula, and not a number or a single name."""
    return isinstance(rate, str) and not _PLAIN_NAME.fullmatch(rate)


def names_in(rate: str | float) -> list[str]:
    """Return the names that a move's rate uses, in order of first use. Refuse a text that is no expression."""
    if not isinstance(rate, str):
        return []
    return list(dict.fromkeys(step for step in _steps_of(rate) if isinstance(step, str)))


def value_of(rate: str | float, values: Mapping[str, Any], xp: Any = np) -> Any:
    """Return the value of a move's rate, given those of its names. With `xp` as jax.numpy, they may be traced.

    The arithmetic is that of floats: log(-1) is NaN, and 1/0 is infinite, so that min(1, 1/0) is 1.
    """
    if not isinstance(rate, str):
        return rate
    if not is_expression(rate):
        return values[rate]

    stack: list[Any] = []
    with np.errstate(all="ignore"):
        for step in _steps_of(rate):
            if isinstance(step, _Operation):
                operands = stack[-step.operands :]
                del stack[-step.operands :]
                stack.append(_result_of(step, operands, xp))
            elif isinstance(step, str):
                stack.append(values[step])
            else:
                stack.append(step)
    (result,) = stack
    if xp is np:
        return float(result) + 0.0  # Adding 0 turns -0 into 0.
    return result


def _result_of(operation: _Operation, operands: list[Any], xp: Any) -> Any:
    result = getattr(xp, operation.function)(*operands)
    # A traced sum is left as it is, since the 0 in its place would have no derivative.
    is_plain_sum = xp is np and operation in _SUMS.values()
    if is_plain_sum and abs(result) < _CANCELLED * abs(operands[0]):
        return 0.0
    return result


@lru_cache(maxsize=1024)
def _steps_of(text: str) -> tuple[_Step, ...]:
    if len(text) > MAX_CHARACTERS:
        raise ValueError(f"the rate has {len(text):,} characters; use at most {MAX_CHARACTERS:,}")
    return _Parser(text).steps_of_whole_text()


class _Token(NamedTuple):
    kind: str
    """One of "number", "name", "sign" for any other character, and "end"."""
    text: str
    place: int
    """The index of its first character."""


class _Parser:
    """A reader of one expression. Each `_read_` method takes the tokens of one rule of the grammar, and adds steps."""

    def __init__(self, text: str) -> None:
        self._text = text
        self._tokens = [
            _Token(str(match.lastgroup), match[0], match.start()) for match in _TOKEN.finditer(text)
        ]
        self._tokens.append(_Token("end", "", len(text)))
        self._tokens_taken = 0
        self._depth = 0
        self._steps: list[_Step] = []

    def steps_of_whole_text(self) -> tuple[_Step, ...]:
        self._read_sum()
        if self._next.text == ")":
            raise self._refusal(self._next, "this bracket was never opened")
        if self._next.kind != "end":
            raise self._missing("one of + - * / **")
        return tuple(self._steps)

    def _read_sum(self) -> None:
        self._read_product()
        while self._next.text in _SUMS:
            operation = _SUMS[self._take().text]
            self._read_product()
            self._steps.append(operation)

    def _read_product(self) -> None:
        self._read_signed()
        while self._next.text in _PRODUCTS:
            operation = _PRODUCTS[self._take().text]
            self._read_signed()
            self._steps.append(operation)

    def _read_signed(self) -> None:
        # Every way in which the rules call themselves again leads through here.
        if self._depth > MAX_DEPTH:
            raise self._refusal(self._next, f"it is nested more than {MAX_DEPTH} deep")
        self._depth += 1
        if self._next.text in _SUMS:
            is_negative = self._take().text == "-"
            self._read_signed()
            if is_negative:
                self._steps.append(_Operation("negative", 1))
        else:
            self._read_power()
        self._depth -= 1

    def _read_power(self) -> None:
        self._read_atom()
        if self._next.text == "**":
            self._take()
            self._read_signed()
            self._steps.append(_Operation("power", 2))

    def _read_atom(self) -> None:
        if self._next.kind not in ("number", "name") and self._next.text != "(":
            raise self._missing("a number, a name or (")
        token = self._take()
        if token.kind == "number":
            if not math.isfinite(float(token.text)):
                raise self._refusal(token, "this number is too large")
            self._steps.append(float(token.text))
        elif token.text == "(":
            self._read_sum()
            self._take_closing_bracket()
        elif self._next.text == "(":
            self._read_call(token)
        else:
            self._steps.append(token.text)

    def _read_call(self, function: _Token) -> None:
        """Read a function's arguments with their brackets. min(a, b, c) becomes min(min(a, b), c)."""
        operation = _FUNCTIONS.get(function.text)
        if operation is None:
            raise self._refusal(
                function, f"the functions are {', '.join(_FUNCTIONS)}, and a product needs a *"
            )
        self._take()
        self._read_sum()
        if operation.operands == 1:
            if self._next.text == ",":
                is_decimal = self._may_be_decimal_mark(self._next)
                reason = _DECIMAL_ADVICE if is_decimal else f"{function.text} takes one argument"
                raise self._refusal(self._next, reason)
            self._steps.append(operation)
        elif self._next.text == ")":
            raise self._refusal(self._next, f"{function.text} takes two arguments or more")
        commas = []
        while self._next.text == ",":
            commas.append(self._take())
            self._read_sum()
            self._steps.append(operation)
        # A lone comma must part the two arguments. Among several, one may be meant as a decimal mark.
        if len(commas) > 1:
            for comma in filter(self._may_be_decimal_mark, commas):
                raise self._refusal(
                    comma, f"{_DECIMAL_ADVICE}, and put a space after a comma between arguments"
                )
        self._take_closing_bracket()

    def _take_closing_bracket(self) -> None:
        if self._next.text != ")":
            raise self._missing(") or one of + - * / **")
        self._take()

    @property
    def _next(self) -> _Token:
        return self._tokens[self._tokens_taken]

    def _take(self) -> _Token:
        token = self._next
        self._tokens_taken += 1
        return token

    def _missing(self, expected: str) -> ValueError:
        """Return the refusal for a next token that is not what the grammar expects."""
        if self._next.text == "^":
            return self._refusal(self._next, "write a power with **")
        if self._may_be_decimal_mark(self._next):
            return self._refusal(self._next, _DECIMAL_ADVICE)
        if not self._next.text.isascii():
            return self._refusal(self._next, f"{self._next.text!r} is not plain ASCII; use {expected}")
        return self._refusal(self._next, f"it needs {expected}")

    def _may_be_decimal_mark(self, token: _Token) -> bool:
        """Return whether the token is a comma that joins two whole numbers, as in 0,25."""
        return any(match.start("comma") == token.place for match in _DECIMAL_COMMA.finditer(self._text))

    def _refusal(self, token: _Token, reason: str) -> ValueError:
        """Return an error that gives the place of the fault, both as a number and with a mark in the text."""
        before = self._text[: token.place][-_CHARACTERS_SHOWN:]
        after = self._text[token.place :][:_CHARACTERS_SHOWN]
        marked = f"{before}<here>{after}"
        return ValueError(f"the rate cannot be read at character {token.place + 1}, in {marked!r}: {reason}")

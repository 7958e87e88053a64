"""A claim of the paper beside our value, and the rules that give its verdict."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from jaxladder.results.notation import with_error

RULES = """\
A value **agrees** if its gap to the paper's and our error, added in quadrature, stay within twice the paper's error. So
a larger error of ours never helps it to agree. It **differs** beyond 3 combined standard errors, and is otherwise
**unresolved**. An inequality needs 3 standard errors either way.

The yardstick is the **paper's** where it gives an error, an exact statement or an inequality. A rounded exact value has
an error of half its last digit. The yardstick is **ours** elsewhere: a value that is approximate or comes without an
error counts as having one of 5%, and words get the bounds in brackets.

The paper states no fit windows. For an agreement, an exponent's or length's whole shift with our window is added to the
gap. For a difference, the part beyond the noise, shown as `window`, is added to our error. Nothing from a poor fit
agrees. A claim is also unresolved if two windows give different verdicts, or if its run is not stationary, has
unreliable errors, or is on a shorter ring than the paper's.

r\\* grows with the ring, which the paper gives only as 5000 to 20,000 long. It agrees if it does on our ring, and
differs only if no ring up to 20,000 could give it. The bound for that ring takes the offset to fall as 1/L, and the
tail to go on with the exponent that it has, less the offset, in the automatic window."""
RULES_VERSION = 2
"""Raise it when a verdict may change, so that folders do not show their earlier ones as current."""
APPROXIMATE = 0.05
A_LITTLE = 1.25
"""The greatest factor between values that the paper calls comparable, or slightly different."""
AN_ORDER = 3
"""The greatest factor between values of one order."""


@dataclass(frozen=True)
class Claim:
    statement: str
    paper: str
    ours: str
    verdict: str
    yardstick: str = "paper's"

    def resting_on(self, *runs: xr.Dataset) -> "Claim":
        """Pass the points that the value comes from."""
        if not all(run.attrs["papers_size"] for run in runs):
            return self.unresolved("shorter ring")
        if not all(run["stationary"].all() for run in runs):
            return self.unresolved("not stationary")
        if not all(np.all(run.get("errors_reliable", True)) for run in runs):
            return self.unresolved("unreliable errors")
        return self

    def fitted_by(self, *fits: xr.Dataset) -> "Claim":
        """Pass the fits that the value comes from."""
        return self.unresolved("poor fit") if self.verdict == "agrees" and any(map(is_poor, fits)) else self

    def by_our_yardstick(self) -> "Claim":
        return replace(self, yardstick="ours")

    def unresolved(self, reason: str) -> "Claim":
        return replace(self, ours=f"{self.ours} ({reason})", verdict="unresolved")

    def beside(self, automatic: "Claim") -> "Claim":
        """The same claim from the automatic window, which must give the same verdict."""
        verdict = self.verdict if self.verdict == automatic.verdict else "unresolved"
        return replace(self.adding(f"by the automatic rule {automatic.ours}"), verdict=verdict)

    def adding(self, text: str) -> "Claim":
        return replace(self, ours=f"{self.ours}; {text}")


@dataclass(frozen=True)
class Value:
    """Arithmetic takes the errors as independent."""

    mean: float
    error: float = 0.0

    @classmethod
    def of(cls, point: xr.Dataset, name: str) -> "Value":
        return cls(point[name].item(), point[f"{name}_err"].item() if f"{name}_err" in point else 0.0)

    def __str__(self) -> str:
        if math.isnan(self.mean):
            return "no number"
        return with_error(self.mean, self.error) if self.error else f"{self.mean:z.4g}"

    def __sub__(self, other: "Value | float") -> "Value":
        other = other if isinstance(other, Value) else Value(other)
        return Value(self.mean - other.mean, math.hypot(self.error, other.error))

    def __truediv__(self, other: "Value | float") -> "Value":
        other = other if isinstance(other, Value) else Value(other)
        divisor = other.mean or math.nan
        ratio = self.mean / divisor
        return Value(ratio, math.hypot(self.error, ratio * other.error) / abs(divisor))

    def __abs__(self) -> "Value":
        return Value(abs(self.mean), self.error)


def compared(statement: str, paper: Value, ours: Value, shown: str = "", window: float = 0.0) -> Claim:
    gap, papers_error = abs(ours.mean - paper.mean), math.hypot(paper.error, 1e-9)
    agrees = math.hypot(gap + window, ours.error) <= 2 * papers_error
    differs = gap > 3 * math.hypot(ours.error, window, papers_error)
    verdict = "differs" if differs else "agrees" if agrees else "unresolved"
    return Claim(
        statement,
        shown or str(paper),
        str(ours) + f", window {window:.1g}" * bool(window > ours.error / 3),
        verdict,
    )


def about(statement: str, paper: float, ours: Value, shown: str = "", window: float = 0.0) -> Claim:
    claim = compared(
        statement, Value(paper, APPROXIMATE * abs(paper)), ours, shown or f"about {paper:g}", window
    )
    return claim.by_our_yardstick()


def against_fit(judge: Callable[..., Claim], fit: xr.Dataset, name: str) -> Claim:
    """`judge` is `compared` or `about`, short of our value and the window. The caller shows a poor fit."""
    ours, shift = Value.of(fit, name), whole_shift(fit, name)
    claim = judge(ours=ours, window=window_shift(fit, name))
    # Noise may excuse a shift from making a difference doubtful, but must not earn an agreement.
    if claim.verdict == "agrees" and judge(ours=ours, window=shift).verdict != "agrees":
        return claim.unresolved(f"shift with the window {Value.of(fit, f'{name}_sensitivity')}")
    return replace(claim, verdict=claim.fitted_by(fit).verdict)


def zero_crossing(
    statement: str, paper: float, ours: Value, phi: Value, length: float, longest: float
) -> Claim:
    """r* on our ring, where the paper's may be as long as `longest`. There r^-phi meets a smaller offset."""
    exponent = Value(math.log(longest / length)) / phi
    farthest = ours / Value(math.exp(-exponent.mean), math.exp(-exponent.mean) * exponent.error)
    claim = about(statement, paper, ours, f"{paper:g}")
    claim = replace(claim, ours=f"{ours} at L={length:g}; at most {farthest} at L={longest:g}")
    out_of_reach = paper > farthest.mean and about(statement, paper, farthest).verdict == "differs"
    if claim.verdict == "differs" and paper > ours.mean and not out_of_reach:
        return claim.unresolved("a longer ring may give it")
    return claim


def positive(statement: str, paper: str, ours: Any, *margins: Value) -> Claim:
    """The claim holds if every margin is above zero."""
    holds, fails = ([sign * each.mean > 3 * each.error for each in margins] for sign in (1, -1))
    return Claim(
        statement, paper, str(ours), "differs" if any(fails) else "agrees" if all(holds) else "unresolved"
    )


def between(statement: str, words: str, ours: Value, low: float, high: float, *others: Value) -> Claim:
    """For the paper's words, with our bounds. `others` must lie within them too."""
    margins = [margin for each in (ours, *others) for margin in (each - low, Value(high) - each)]
    return positive(statement, f"{words} ({low:.3g} to {high:.3g})", ours, *margins).by_our_yardstick()


def of_order(statement: str, paper: float, ours: Value) -> Claim:
    return between(statement, f"of order {paper:g}", ours, paper / AN_ORDER, paper * AN_ORDER)


def exactly(statement: str, paper: str, ours: Any, holds: Any) -> Claim:
    return Claim(statement, paper, str(ours), "agrees" if holds else "differs")


def is_poor(fit: xr.Dataset) -> bool:
    return fit["message"].item().startswith(("poor fit", "no fit"))


def whole_shift(fit: xr.Dataset, name: str) -> float:
    """NaN where the other windows gave no fit."""
    return abs(fit[f"{name}_sensitivity"].item())


def window_shift(fit: xr.Dataset, name: str) -> float:
    """The part of a fit's sensitivity that its noise cannot explain."""
    shift = Value.of(fit, f"{name}_sensitivity")
    return float(np.nan_to_num(max(abs(shift.mean) - 2 * shift.error, 0.0)))


def extreme(result: xr.Dataset, name: str, key: xr.DataArray) -> Value:
    """`name` where `key` is greatest."""
    return Value.of(result.isel(key.fillna(-np.inf).argmax(...)), name)  # type: ignore[arg-type]


def peak(result: xr.Dataset, name: str, along: str) -> Value:
    """The top of a parabola through the greatest value and its neighbours."""
    top = int(np.clip(np.argmax(result[name].values), 1, result[name].size - 2))
    near = result.isel({result[name].dims[0]: slice(top - 1, top + 2)})
    errors = near[f"{name}_err"].values if f"{name}_err" in near else np.zeros(3)
    bend, slope, _ = np.polyfit(
        near[along].values, near[name].values[:, None] + np.c_[np.zeros(3), np.diag(errors)], 2
    )
    tops = -slope / (2 * bend)
    return Value(tops[0], float(np.linalg.norm(tops[1:] - tops[0])))

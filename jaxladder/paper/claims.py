"""A claim of the paper beside our value, and the rules that give its verdict."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from jaxladder.notation import with_error

RULES = """\
A value **agrees** within 2 combined standard errors, and **differs** beyond 3. It is **unresolved** between them, or
when our error exceeds both a tenth of the value and twice the paper's. A value that the paper gives as approximate
counts as having an error of 5%, and an exact one half of its last digit. An inequality needs 3 standard errors either
way, and where the paper uses words, the bounds in brackets are ours.

The paper states no fit windows. Where ours matters beyond the noise, that shift is shown as `window` and added to our
error. A claim is also unresolved if two windows give different verdicts, or if its run is not stationary or not of the
paper's size."""
APPROXIMATE = 0.05


@dataclass(frozen=True)
class Claim:
    statement: str
    paper: str
    ours: str
    verdict: str

    def resting_on(self, *runs: xr.Dataset) -> "Claim":
        """Pass the points that the value comes from."""
        if not all(run.attrs["papers_size"] for run in runs):
            return self.unresolved("shorter ring")
        if not all(run["stationary"].all() for run in runs):
            return self.unresolved("not stationary")
        return self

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
    error = math.hypot(ours.error, window)
    deviation = abs(ours.mean - paper.mean) / math.hypot(error, paper.error, 1e-9)
    sharp = error <= max(2 * paper.error, abs(paper.mean) / 10)
    verdict = "differs" if deviation > 3 else "agrees" if deviation <= 2 and sharp else "unresolved"
    return Claim(
        statement,
        shown or str(paper),
        str(ours) + f", window {window:.1g}" * bool(window > ours.error / 3),
        verdict,
    )


def about(statement: str, paper: float, ours: Value, shown: str = "", window: float = 0.0) -> Claim:
    return compared(
        statement, Value(paper, APPROXIMATE * abs(paper)), ours, shown or f"about {paper:g}", window
    )


def positive(statement: str, paper: str, ours: Any, *margins: Value) -> Claim:
    """The claim holds if every margin is above zero."""
    holds, fails = ([sign * each.mean > 3 * each.error for each in margins] for sign in (1, -1))
    return Claim(
        statement, paper, str(ours), "differs" if any(fails) else "agrees" if all(holds) else "unresolved"
    )


def exactly(statement: str, paper: str, ours: Any, holds: Any) -> Claim:
    return Claim(statement, paper, str(ours), "agrees" if holds else "differs")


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

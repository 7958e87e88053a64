"""A claim of the paper beside our value, and the rules that give its verdict. `RULES` states them in words.

A claim is made by the function that suits what the paper says: `compared` for a value with an error, `about` for a
rough value, `positive` for an inequality, `between` and `of_order` for words, and `exactly` for a plain fact. Its
methods then withdraw the verdict if the runs or fits behind our value are in doubt.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from jaxladder.paper.values import Value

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
"""The relative error that we give to a value of the paper's that comes without one."""
A_LITTLE = 1.25
"""The greatest factor between values that the paper calls comparable, or slightly different."""
AN_ORDER = 3
"""The greatest factor between values of one order."""
ROUNDING = 1e-9
"""The greatest difference between two exact values that still counts as none."""


@dataclass(frozen=True)
class Claim:
    """A statement of the paper with our verdict on it, which is one row of the report."""

    statement: str
    """The quantity in question."""
    paper: str
    """What the paper says of it."""
    ours: str
    """What we find, with any notes."""
    verdict: str
    """One of "agrees", "differs" and "unresolved"."""
    yardstick: str = "paper's"
    """Whose errors or bounds gave the verdict: "paper's" or "ours"."""

    def resting_on(self, *runs: xr.Dataset) -> "Claim":
        """Return the claim, made unresolved if any of the simulated points behind our value is in doubt."""
        if not all(run.attrs["papers_size"] for run in runs):
            return self.unresolved("shorter ring")
        if not all(run["stationary"].all() for run in runs):
            return self.unresolved("not stationary")
        if not all(np.all(run.get("errors_reliable", True)) for run in runs):
            return self.unresolved("unreliable errors")
        return self

    def fitted_by(self, *fits: xr.Dataset) -> "Claim":
        """Return the claim, made unresolved if it agrees but any of the fits behind our value is poor."""
        if self.verdict == "agrees" and any(is_poor(fit) for fit in fits):
            return self.unresolved("poor fit")
        return self

    def confirmed_by(self, automatic: "Claim") -> "Claim":
        """Return the claim with the value from the automatic window added. If the verdicts differ, it is unresolved."""
        claim = self.with_note(f"by the automatic rule {automatic.ours}")
        if self.verdict != automatic.verdict:
            return replace(claim, verdict="unresolved")
        return claim

    def by_our_yardstick(self) -> "Claim":
        return replace(self, yardstick="ours")

    def unresolved(self, reason: str) -> "Claim":
        return replace(self, ours=f"{self.ours} ({reason})", verdict="unresolved")

    def with_note(self, note: str) -> "Claim":
        return replace(self, ours=f"{self.ours}; {note}")


def compared(statement: str, paper: Value, ours: Value, wording: str = "", window: float = 0.0) -> Claim:
    """Judge our value against one of the paper's that is exact or has an error.

    With gap = |ours - paper|, the value

        agrees if    sqrt((gap + window)^2 + our error^2) <= 2 x paper's error,
        differs if   gap > 3 sqrt(our error^2 + window^2 + paper's error^2).

    Args:
        statement: The quantity in question.
        paper: The paper's value.
        ours: Our value.
        wording: How the report quotes the paper; by default as its value.
        window: By how much our value shifts with the window of its fit.
    """
    gap = abs(ours.mean - paper.mean)
    papers_error = math.hypot(paper.error, ROUNDING)
    agrees = math.hypot(gap + window, ours.error) <= 2 * papers_error
    differs = gap > 3 * math.hypot(ours.error, window, papers_error)

    our_text = str(ours)
    if window > ours.error / 3:
        our_text += f", window {window:.1g}"
    return Claim(statement, wording or str(paper), our_text, _verdict(agrees, differs))


def about(statement: str, paper: float, ours: Value, wording: str = "", window: float = 0.0) -> Claim:
    """Judge as `compared` does, against a value of the paper's that is rough or has no error."""
    with_our_tolerance = Value(paper, APPROXIMATE * abs(paper))
    claim = compared(statement, with_our_tolerance, ours, wording or f"about {paper:g}", window)
    return claim.by_our_yardstick()


def positive(statement: str, wording: str, ours: Any, *margins: Value) -> Claim:
    """Judge an inequality, which holds if every margin is above 0 by 3 standard errors. `ours` is only shown."""
    agrees = all(margin.mean > 3 * margin.error for margin in margins)
    differs = any(margin.mean < -3 * margin.error for margin in margins)
    return Claim(statement, wording, str(ours), _verdict(agrees, differs))


def between(statement: str, wording: str, ours: Value, low: float, high: float, *others: Value) -> Claim:
    """Judge words such as "small" by bounds of our choice. The `others` are not shown, but must lie within them too."""
    margins = []
    for value in (ours, *others):
        margins.append(value - low)
        margins.append(Value(high) - value)
    claim = positive(statement, f"{wording} ({low:.3g} to {high:.3g})", ours, *margins)
    return claim.by_our_yardstick()


def of_order(statement: str, paper: float, ours: Value) -> Claim:
    """Judge whether our value has the order of magnitude that the paper gives."""
    return between(statement, f"of order {paper:g}", ours, paper / AN_ORDER, paper * AN_ORDER)


def exactly(statement: str, wording: str, ours: Any, holds: Any) -> Claim:
    """Return a claim on an exact result, of which the caller has found whether it `holds`."""
    return Claim(statement, wording, str(ours), "agrees" if holds else "differs")


def against_fit(judge: Callable[..., Claim], fit: xr.Dataset, name: str) -> Claim:
    """Judge a parameter of a fit, allowing for its shift with the fit's window.

    A poor fit never agrees. No note says so here, since the caller adds one with the window.

    Args:
        judge: `compared` or `about`, with all arguments given but `ours` and `window`.
        fit: A result of `fit_tail` for one point.
        name: The parameter, "phi" or "xi".
    """
    ours = Value.of(fit, name)
    claim = judge(ours=ours, window=_shift_beyond_noise(fit, name))
    if claim.verdict != "agrees":
        return claim

    # A shift that noise can explain casts no doubt on a difference. But noise must not earn an agreement, which
    # therefore has to withstand the whole shift.
    strict_claim = judge(ours=ours, window=whole_shift(fit, name))
    if strict_claim.verdict != "agrees":
        shift = Value.of(fit, f"{name}_sensitivity")
        shift_as_text = "unknown" if math.isnan(shift.mean) else str(shift)
        return claim.unresolved(f"shift with the window {shift_as_text}")
    if is_poor(fit):
        return replace(claim, verdict="unresolved")
    return claim


def zero_crossing(
    statement: str, paper: float, ours: Value, phi: Value, length: float, longest: float
) -> Claim:
    """Judge r*, the zero of the raw h, although the paper's ring may be longer than ours.

    At r*, the tail A r^-phi meets the offset, which falls as 1/L. So r* grows as L^(1/phi), and on the longest ring it
    is at most `ours` x (`longest` / `length`)^(1/phi). A value of the paper's between those two does not differ.

    Args:
        statement: The quantity in question.
        paper: The paper's r*.
        ours: Our r*.
        phi: The exponent of our tail, less its offset.
        length: The length of our ring.
        longest: The greatest length that the paper's ring may have.
    """
    log_growth = Value(math.log(longest / length)) / phi
    inverse_growth = math.exp(-log_growth.mean)
    on_longest_ring = ours / Value(inverse_growth, inverse_growth * log_growth.error)

    claim = about(statement, paper, ours, f"{paper:g}")
    claim = replace(claim, ours=f"{ours} at L={length:g}; at most {on_longest_ring} at L={longest:g}")
    ours_is_too_small = claim.verdict == "differs" and ours.mean < paper
    differs_on_longest_ring = about(statement, paper, on_longest_ring).verdict == "differs"
    too_small_on_any_ring = differs_on_longest_ring and on_longest_ring.mean < paper
    if ours_is_too_small and not too_small_on_any_ring:
        return claim.unresolved("a longer ring may give it")
    return claim


def is_poor(fit: xr.Dataset) -> bool:
    """Return whether a fit has failed, or misses its data by more than the noise."""
    return fit["message"].item().startswith(("poor fit", "no fit"))


def whole_shift(fit: xr.Dataset, name: str) -> float:
    """Return by how much a fit's parameter changes in a narrower window, or NaN if that window gave no fit."""
    return abs(fit[f"{name}_sensitivity"].item())


def _shift_beyond_noise(fit: xr.Dataset, name: str) -> float:
    """Return the part of the whole shift that exceeds twice its own error, or 0 if the shift is not known."""
    shift = Value.of(fit, f"{name}_sensitivity")
    beyond_noise = max(abs(shift.mean) - 2 * shift.error, 0.0)
    return float(np.nan_to_num(beyond_noise))


def _verdict(agrees: bool, differs: bool) -> str:
    """Return the verdict. A comparison with NaN is false, so a missing value is unresolved."""
    if differs:
        return "differs"
    if agrees:
        return "agrees"
    return "unresolved"

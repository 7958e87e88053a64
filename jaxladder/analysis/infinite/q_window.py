"""The rule that chooses the window of q for a fit of small_q.py.

The window starts at q = 1, and shrinks until three in a row pass their tests. Such a window can still hold enough of
the higher terms to shift a result by over one error. So their size is read in a wider window, where they show, and the
window shrinks on until they matter little. The shift that remains is a systematic error.
"""

import contextlib
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

from jaxladder.analysis.infinite.small_q import SmallQFit, Waves
from jaxladder.analysis.tails.curve import NoFit
from jaxladder.analysis.tails.stretches import CELL_RATIO

_PASSES = 3
"""The windows in a row that must pass. The first still holds as much of the higher terms as the test can miss."""
_HARMLESS_SHIFT = 1 / 3
"""A shift by fewer standard errors than this ends the shrinking."""


class Choice(NamedTuple):
    """The fit in the chosen window."""

    fit: SmallQFit
    systematic_errors: dict[str, float]
    """By the names of the fit's results. It is empty if the user gave the window."""


def fit_small_q(waves: Waves, q_max: float | None, phi: float | None) -> Choice:
    """Return the fit up to `q_max`, which is chosen if it is None. `phi` is fitted unless it is given."""
    if q_max is not None:
        return Choice(SmallQFit(waves, q_max, phi), {})
    windows = _shrinking_windows(waves, phi)
    passed, last_to_fail = _third_to_pass(windows)
    coefficient, error = last_to_fail.next_term
    higher_terms = math.copysign(abs(coefficient) + error, coefficient)

    main = "phi" if phi is None else "amplitude"
    # `windows` goes on from the one after `passed`.
    for fit in itertools.chain([passed], windows):
        shifts = fit.shifts_by(higher_terms)
        if shifts[main] <= _HARMLESS_SHIFT * waves.joint.error(fit.resampled[main]):
            break
    return Choice(fit, shifts)


def _shrinking_windows(waves: Waves, phi: float | None) -> Iterator[SmallQFit]:
    """Yield the fits up to q = 1 and to ever smaller q, as long as they have enough values."""
    widest = min(1.0, waves.q[-1])
    yield SmallQFit(waves, widest, phi)
    with contextlib.suppress(NoFit):
        for step in itertools.count(1):
            yield SmallQFit(waves, widest / CELL_RATIO**step, phi)


def _third_to_pass(windows: Iterator[SmallQFit]) -> tuple[SmallQFit, SmallQFit]:
    """Return the third window in a row to pass (or the last), and the last that failed (or the first)."""
    first = next(windows)
    last_to_fail = first
    passes = 0
    for fit in itertools.chain([first], windows):
        if fit.is_acceptable:
            passes += 1
        else:
            last_to_fail = fit
            passes = 0
        if passes == _PASSES:
            break
    return fit, last_to_fail

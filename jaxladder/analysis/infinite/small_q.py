"""The tail of h, read from S at small q: A r^-phi adds a term in q^(phi - 1) to a series in q^2.

The first term that the form leaves out is taken to be q^3, which a correction in r^-4 to the tail would give.
"""

import contextlib
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from jaxladder.analysis.jackknife import Joint
from jaxladder.analysis.tails.curve import NoFit
from jaxladder.analysis.tails.forms import CELL_RATIO, SIGNIFICANT
from jaxladder.analysis.tails.window import POOR, SHRINKING

_PHI_RANGE = (1.1, 4.5)
"""From phi = 5 on, the q^4 that the form leaves out would outweigh the tail's term."""
LEAST_VALUES = 8
_PASSES = 3
"""The first window to pass still holds as much of the higher terms as the test can miss."""
_NEXT_TERM_LIMIT = 2.5
"""A window is too wide if the q^3 term lies more than so many standard errors from 0."""
_HARMLESS_SHIFT = 1 / 3
"""In standard errors."""
_GRID = np.linspace(*_PHI_RANGE, 35)
_BISECTIONS = 32


@dataclass(frozen=True)
class Waves:
    """S(q) on the infinite ring, as samples of the jackknife `joint`."""

    q: np.ndarray
    samples: np.ndarray
    joint: Joint
    particles_per_length: float

    @cached_property
    def errors(self) -> np.ndarray:
        return np.maximum(self.joint.error(self.samples), 1e-14)


class SmallQFit:
    """S(0) + a q^(phi - 1) + b q^2 up to `q_max`, by weighted least squares. `phi` is fitted unless it is given."""

    def __init__(self, waves: Waves, q_max: float, phi: float | None) -> None:
        inside = waves.q <= q_max * (1 + 1e-9)
        if inside.sum() < LEAST_VALUES:
            raise NoFit(
                f"S has fewer than {LEAST_VALUES} values up to q = {q_max:.3g}; use longer rings or more modes"
            )
        self.waves, self.q, self._fixed = waves, waves.q[inside], phi
        self._weights = 1 / waves.errors[inside]
        self._data = waves.samples[:, inside] * self._weights
        self._powers = (self.q[:, None] / self.q[-1]) ** [0, 2]
        self._inverse = np.linalg.pinv(self._powers * self._weights[:, None])

    @cached_property
    def p_value(self) -> float:
        chi2, freedom = self._solved(self._phi[0], self._data[0])[1], len(self.q) - 3 - (self._fixed is None)
        # Errors from few blocks are noisy, so each term is the square of a Student's t and not of a normal number.
        blocks = max(self.waves.joint.effective_blocks - 1, 5)
        mean, variance = (
            blocks / (blocks - 2),
            2 * blocks**2 * (blocks - 1) / (blocks - 2) ** 2 / (blocks - 4),
        )
        scale = variance / (2 * mean)
        return float(special.chdtrc(freedom * mean / scale, chi2 / scale))

    @cached_property
    def resampled(self) -> dict[str, np.ndarray]:
        phi = self._phi
        term = self._solved(phi, self._data)[0]
        at_zero = self._series(phi, term, self._data)[:, 0]
        # The transform of r^-phi has a pole at phi = 3, where the fitted term has one too.
        scale = special.gamma(phi) * np.sinc((phi - 3) / 2) / (2 * self.waves.particles_per_length)
        return {"phi": phi, "S0": at_zero, "amplitude": term * scale * self.q[-1] ** (1 - phi)}

    @cached_property
    def next_term(self) -> tuple[float, float]:
        """The coefficient that a further term in q^3 would get, and its error."""
        phi, x = self._phi[0], self.q / self.q[-1]
        columns = [self._powers, self._term(phi)[:, None], x[:, None] ** 3]
        if self._fixed is None:
            columns.insert(1, (self._term(phi + 1e-3) - self._term(phi - 1e-3))[:, None])
        in_x = np.linalg.lstsq(np.hstack(columns) * self._weights[:, None], self._data.T)[0][-1]
        in_q = in_x / self.q[-1] ** 3
        return float(in_q[0]), float(self.waves.joint.error(in_q))

    @property
    def is_acceptable(self) -> bool:
        """Chi squared over many values is blunt, so the next term of the series is tested by itself."""
        coefficient, error = self.next_term
        return self.p_value >= POOR and abs(coefficient) < _NEXT_TERM_LIMIT * error

    def shifts_by(self, coefficient: float) -> dict[str, float]:
        """Return how far each result moves if S loses a term in q^3 with this coefficient."""
        waves = replace(self.waves, samples=self.waves.samples - coefficient * self.waves.q**3)
        other = SmallQFit(waves, self.q[-1], self._fixed)
        return {name: abs(other.resampled[name][0] - ours[0]) for name, ours in self.resampled.items()}

    def is_determined(self, relative_error: float) -> bool:
        """Whether phi is known so well, and both ends of its range fit clearly worse."""
        phi = self.resampled["phi"]
        rise = self._solved(_PHI_RANGE, self._data[0])[1].min() - self._solved(phi[0], self._data[0])[1]
        return bool(rise > SIGNIFICANT**2 and self.waves.joint.error(phi) <= relative_error * phi[0])

    def curve(self) -> np.ndarray:
        """At all q, with NaN past the window."""
        phi, data = self._phi[0], self._data[0]
        term = self._solved(phi, data)[0]
        inside = self._powers @ self._series(phi, term, data) + term * self._term(phi)
        return np.pad(inside, (0, len(self.waves.q) - len(inside)), constant_values=np.nan)

    def narrowed(self) -> "SmallQFit":
        return SmallQFit(self.waves, self.q[-1] / SHRINKING, self._fixed)

    def _term(self, phi: Any) -> np.ndarray:
        """(x^(phi - 1) - x^2) / (phi - 3), which stays apart from x^2 at phi = 3. By (..., q), for any array of phi."""
        logs = np.log(self.q / self.q[-1])
        return self._powers[:, 1] * logs * special.exprel(np.multiply.outer(np.subtract(phi, 3), logs))

    def _series(self, phi: Any, term: np.ndarray, data: np.ndarray) -> np.ndarray:
        """The coefficients of 1 and x^2, given that of the tail's term."""
        return (data - term[..., None] * self._term(phi) * self._weights) @ self._inverse.T

    def _solved(self, phi: Any, data: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The coefficient of the tail's term, and chi squared. Both come from what 1 and x^2 leave unexplained."""
        column, rest = (
            each - each @ self._inverse.T @ self._powers.T * self._weights
            for each in (self._term(phi) * self._weights, data)
        )
        term = np.asarray((column * rest).sum(axis=-1) / (column**2).sum(axis=-1))
        return term, ((rest - term[..., None] * column) ** 2).sum(axis=-1)

    @cached_property
    def _phi(self) -> np.ndarray:
        """The best for each sample. Bisecting the slope of chi squared finds them all at once."""
        if self._fixed is not None:
            return np.full(len(self._data), float(self._fixed))
        best = _GRID[self._solved(_GRID, self._data[0])[1].argmin()]
        low, high = (np.full(len(self._data), end) for end in np.clip([best - 0.5, best + 0.5], *_PHI_RANGE))
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            below, above = self._solved(middle + np.array([[-1e-5], [1e-5]]), self._data)[1]
            low, high = np.where(above < below, middle, low), np.where(above < below, high, middle)
        return (low + high) / 2


def fit_small_q(waves: Waves, q_max: float | None, phi: float | None) -> tuple[SmallQFit, dict[str, float]]:
    """Return the fit up to `q_max`. If that is None, choose it, and also return the results' systematic errors.

    A window that passes its tests can still hold enough of the higher terms to shift a result by over one error. So
    their size is read in a wider window, where they show, and the window shrinks on until they matter little.
    """
    if q_max is not None:
        return SmallQFit(waves, q_max, phi), {}
    windows = _shrinking_windows(waves, phi)
    fit, last_to_fail = _third_to_pass(windows)
    coefficient, error = last_to_fail.next_term
    higher_terms = math.copysign(abs(coefficient) + error, coefficient)

    main = "phi" if phi is None else "amplitude"
    # `windows` goes on from the one after `fit`.
    for narrower in itertools.chain([fit], windows):
        fit, shifts = narrower, narrower.shifts_by(higher_terms)
        if shifts[main] <= _HARMLESS_SHIFT * waves.joint.error(fit.resampled[main]):
            break
    return fit, shifts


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
    fit, last_to_fail, passes = first, first, 0
    for fit in itertools.chain([first], windows):
        if fit.is_acceptable:
            passes += 1
        else:
            last_to_fail, passes = fit, 0
        if passes == _PASSES:
            break
    return fit, last_to_fail

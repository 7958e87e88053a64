"""The tail of h, read from S at small q.

With n particles per unit length, a tail A r^-phi adds one term to the series of S in q^2:

    S(q) = S(0) + b q^2 + pi n A q^(phi - 1) / (Gamma(phi) cos(pi phi / 2)).

At phi = 3 that term's factor has a pole, and its power meets q^2. So with x = q / (the window's end), the fit uses

    S = S(0) + b' x^2 + c T(x),   where   T(x) = (x^(phi - 1) - x^2) / (phi - 3),

which is smooth in phi. Here 1 and x^2 are the **series**, and T is the **tail's term**. At a given phi the fit is
linear, so only phi needs a search.

The first term that the form leaves out is taken to be q^3, which a correction in r^-4 to the tail would give.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from jaxladder.analysis.jackknife import LEAST_ERROR, Joint
from jaxladder.analysis.tails.curve import NoFit
from jaxladder.analysis.tails.stretches import SIGNIFICANT
from jaxladder.analysis.tails.window import POOR, SHRINKING

LEAST_VALUES = 8
_PHI_RANGE = (1.1, 4.5)
"""From phi = 5 on, the q^4 that the form leaves out would outweigh the tail's term."""
_PHI_GRID = np.linspace(*_PHI_RANGE, 35)
_BISECTIONS = 32
_NEXT_TERM_LIMIT = 2.5
"""A window is too wide if the q^3 term lies more than so many standard errors from 0."""


@dataclass(frozen=True)
class Waves:
    """S(q) on the infinite ring, as samples of the jackknife `joint`."""

    q: np.ndarray
    samples: np.ndarray
    joint: Joint
    particles_per_length: float

    @cached_property
    def errors(self) -> np.ndarray:
        return np.maximum(self.joint.error(self.samples), LEAST_ERROR)


class _LinearFit(NamedTuple):
    """The best fit at a given phi."""

    coefficient: np.ndarray
    """The factor c of the tail's term."""
    chi2: np.ndarray


class SmallQFit:
    """A fit of the form to S up to `q_max`, by weighted least squares. `phi` is fitted unless it is given."""

    def __init__(self, waves: Waves, q_max: float, phi: float | None) -> None:
        inside = waves.q <= q_max * (1 + 1e-9)
        if inside.sum() < LEAST_VALUES:
            raise NoFit(
                f"S has fewer than {LEAST_VALUES} values up to q = {q_max:.3g}; use longer rings or more modes"
            )
        self.waves = waves
        self.q = waves.q[inside]
        self._given_phi = phi
        self._weights = 1 / waves.errors[inside]
        self._data = waves.samples[:, inside] * self._weights
        """Samples of S in units of its errors, by (row, q)."""
        self._series = (self.q[:, None] / self.q[-1]) ** [0, 2]
        """The functions 1 and x^2, by (q, function)."""
        self._series_solver = np.linalg.pinv(self._series * self._weights[:, None])
        """The matrix that turns weighted data into the best coefficients of the series alone."""

    @cached_property
    def resampled(self) -> dict[str, np.ndarray]:
        """Samples of `phi`, `S0` and `amplitude`."""
        phi = self._phi
        coefficient = self._linear_fit(phi, self._data).coefficient
        at_zero = self._series_coefficients(phi, coefficient, self._data)[:, 0]
        # This is Gamma(phi) cos(pi phi / 2) / (pi n (phi - 3)), in a form that holds at phi = 3 too.
        scale = special.gamma(phi) * np.sinc((phi - 3) / 2) / (2 * self.waves.particles_per_length)
        return {"phi": phi, "S0": at_zero, "amplitude": coefficient * scale * self.q[-1] ** (1 - phi)}

    @cached_property
    def p_value(self) -> float:
        """The chance of a worse fit, were the form right."""
        chi2 = self._linear_fit(self._phi[0], self._data[0]).chi2
        parameters = 4 if self._given_phi is None else 3
        freedom = len(self.q) - parameters
        # Errors from few blocks are noisy, so each term of chi squared is the square of a Student's t, and not of a
        # normal number. Their sum is taken for a multiple of a true chi squared with the same mean and variance.
        t_freedom = max(self.waves.joint.effective_blocks - 1, 5)
        mean = t_freedom / (t_freedom - 2)
        variance = 2 * t_freedom**2 * (t_freedom - 1) / (t_freedom - 2) ** 2 / (t_freedom - 4)
        multiple = variance / (2 * mean)
        return float(special.chdtrc(freedom * mean / multiple, chi2 / multiple))

    @cached_property
    def next_term(self) -> tuple[float, float]:
        """The coefficient that a further term in q^3 would get, and its error."""
        phi = self._phi[0]
        columns = [self._series]
        if self._given_phi is None:
            # A free phi can change too. To first order, that adds a multiple of the tail's term's derivative.
            derivative = self._tail_term(phi + 1e-3) - self._tail_term(phi - 1e-3)
            columns.append(derivative[:, None])
        x = self.q / self.q[-1]
        columns += [self._tail_term(phi)[:, None], x[:, None] ** 3]
        coefficients, *_ = np.linalg.lstsq(np.hstack(columns) * self._weights[:, None], self._data.T)
        of_q_cubed = coefficients[-1] / self.q[-1] ** 3
        return float(of_q_cubed[0]), float(self.waves.joint.error(of_q_cubed))

    @property
    def is_acceptable(self) -> bool:
        """Whether the form fits. Chi squared over many values is blunt, so the term in q^3 is also tested by itself."""
        coefficient, error = self.next_term
        return self.p_value >= POOR and abs(coefficient) < _NEXT_TERM_LIMIT * error

    def is_determined(self, relative_error: float) -> bool:
        """Return whether phi is known so well, and both ends of its range fit clearly worse."""
        phi = self.resampled["phi"]
        chi2_at_ends = self._linear_fit(_PHI_RANGE, self._data[0]).chi2
        rise = chi2_at_ends.min() - self._linear_fit(phi[0], self._data[0]).chi2
        return bool(rise > SIGNIFICANT**2 and self.waves.joint.error(phi) <= relative_error * phi[0])

    def shifts_by(self, coefficient: float) -> dict[str, float]:
        """Return how far each result moves if S loses a term in q^3 with this coefficient."""
        waves = replace(self.waves, samples=self.waves.samples - coefficient * self.waves.q**3)
        shifted = SmallQFit(waves, self.q[-1], self._given_phi)
        return {
            name: abs(shifted.resampled[name][0] - samples[0]) for name, samples in self.resampled.items()
        }

    def curve(self) -> np.ndarray:
        """Return the fitted S at all q of the waves, with NaN past the window."""
        phi = self._phi[0]
        data = self._data[0]
        coefficient = self._linear_fit(phi, data).coefficient
        series = self._series @ self._series_coefficients(phi, coefficient, data)
        inside = series + coefficient * self._tail_term(phi)
        return np.pad(inside, (0, len(self.waves.q) - len(inside)), constant_values=np.nan)

    def narrowed(self) -> "SmallQFit":
        """Return the same fit in a window that ends sooner."""
        return SmallQFit(self.waves, self.q[-1] / SHRINKING, self._given_phi)

    @cached_property
    def _phi(self) -> np.ndarray:
        """The best phi for each row.

        A grid gives that of row 0 roughly. Near it, bisecting the slope of chi squared finds those of all rows at once.
        """
        rows = len(self._data)
        if self._given_phi is not None:
            return np.full(rows, float(self._given_phi))
        rough_phi = _PHI_GRID[self._linear_fit(_PHI_GRID, self._data[0]).chi2.argmin()]
        low = np.full(rows, max(rough_phi - 0.5, _PHI_RANGE[0]))
        high = np.full(rows, min(rough_phi + 0.5, _PHI_RANGE[1]))
        to_either_side = np.array([[-1e-5], [1e-5]])
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            chi2_below, chi2_above = self._linear_fit(middle + to_either_side, self._data).chi2
            still_falls = chi2_above < chi2_below
            low = np.where(still_falls, middle, low)
            high = np.where(still_falls, high, middle)
        return (low + high) / 2

    def _tail_term(self, phi: Any) -> np.ndarray:
        """Return T(x) by (..., q), for any array of phi. With exprel(y) = (e^y - 1) / y, it holds at phi = 3 too."""
        log_x = np.log(self.q / self.q[-1])
        x_squared = self._series[:, 1]
        return x_squared * log_x * special.exprel(np.multiply.outer(np.subtract(phi, 3), log_x))

    def _linear_fit(self, phi: Any, data: np.ndarray) -> _LinearFit:
        """Fit weighted data by (..., q) at each phi. Only what the series leaves unexplained decides the result."""
        term = self._beyond_series(self._tail_term(phi) * self._weights)
        rest = self._beyond_series(data)
        coefficient = np.asarray((term * rest).sum(axis=-1) / (term**2).sum(axis=-1))
        chi2 = ((rest - coefficient[..., None] * term) ** 2).sum(axis=-1)
        return _LinearFit(coefficient, chi2)

    def _beyond_series(self, weighted: np.ndarray) -> np.ndarray:
        """Return weighted values by (..., q), less the series that fits them best."""
        coefficients = weighted @ self._series_solver.T
        return weighted - coefficients @ self._series.T * self._weights

    def _series_coefficients(self, phi: Any, coefficient: np.ndarray, data: np.ndarray) -> np.ndarray:
        """Return the coefficients of 1 and x^2, given that of the tail's term."""
        without_tail = data - coefficient[..., None] * self._tail_term(phi) * self._weights
        return without_tail @ self._series_solver.T

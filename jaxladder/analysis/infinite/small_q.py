"""The tail of h, read from S at small q: A r^-phi adds a term in q^(phi - 1) to a series in q^2."""

import contextlib
import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize, special

from jaxladder.analysis.jackknife import Joint
from jaxladder.analysis.tails.curve import NoFit
from jaxladder.analysis.tails.fit import POOR
from jaxladder.analysis.tails.forms import CELL_RATIO, SIGNIFICANT
from jaxladder.analysis.tails.window import SHRINKING

_PHI_RANGE = (1.1, 4.5)
"""From phi = 5 on, the q^4 that the form leaves out would outweigh the tail's term."""
LEAST_VALUES = 8
_PASSES = 3
"""The first window to pass still holds as much of the higher terms as the test can miss."""
_NEXT_TERM_LIMIT = 2.5
"""A window is too wide if the q^3 term lies more than so many standard errors from 0."""
_GRID = np.linspace(*_PHI_RANGE, 35)


@dataclass(frozen=True)
class Waves:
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

    @cached_property
    def p_value(self) -> float:
        chi2, freedom = self._solved(self._best_phi(0), 0)[1], len(self.q) - 3 - (self._fixed is None)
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
        phi = np.array([self._best_phi(row) for row in range(len(self._data))])
        at_zero, _, term = np.transpose([self._solved(each, row)[0] for row, each in enumerate(phi)])
        # The transform of r^-phi has a pole at phi = 3, where the fitted term has one too.
        scale = special.gamma(phi) * np.sinc((phi - 3) / 2) / (2 * self.waves.particles_per_length)
        return {"phi": phi, "S0": at_zero, "amplitude": term * scale * self.q[-1] ** (1 - phi)}

    @property
    def is_acceptable(self) -> bool:
        """Chi squared over many values is blunt, so the next term of the series, in q^3, is tested by itself."""
        phi, x = self._best_phi(0), self.q / self.q[-1]
        columns = [self._basis(phi), x[:, None] ** 3]
        if self._fixed is None:
            columns.insert(1, self._basis(phi + 1e-3)[:, 2:] - self._basis(phi - 1e-3)[:, 2:])
        term = np.linalg.lstsq(np.hstack(columns) * self._weights[:, None], self._data.T)[0][-1]
        return self.p_value >= POOR and abs(term[0]) < _NEXT_TERM_LIMIT * self.waves.joint.error(term)

    def is_determined(self, relative_error: float) -> bool:
        """Whether phi is known so well, and both ends of its range fit clearly worse."""
        phi = self.resampled["phi"]
        rise = min(self._solved(end, 0)[1] for end in _PHI_RANGE) - self._solved(phi[0], 0)[1]
        return bool(rise > SIGNIFICANT**2 and self.waves.joint.error(phi) <= relative_error * phi[0])

    def curve(self) -> np.ndarray:
        """At all q, with NaN past the window."""
        phi = self._best_phi(0)
        inside = self._basis(phi) @ self._solved(phi, 0)[0]
        return np.pad(inside, (0, len(self.waves.q) - len(inside)), constant_values=np.nan)

    def narrowed(self) -> "SmallQFit":
        return SmallQFit(self.waves, self.q[-1] / SHRINKING, self._fixed)

    def _basis(self, phi: float) -> np.ndarray:
        """The last column is (x^(phi - 1) - x^2) / (phi - 3), which stays apart from x^2 at phi = 3."""
        x = self.q / self.q[-1]
        return np.stack(
            [np.ones_like(x), x**2, x**2 * np.log(x) * special.exprel((phi - 3) * np.log(x))], axis=1
        )

    def _solved(self, phi: float, row: int) -> tuple[np.ndarray, float]:
        design = self._basis(phi) * self._weights[:, None]
        coefficients = np.linalg.lstsq(design, self._data[row])[0]
        return coefficients, float(((design @ coefficients - self._data[row]) ** 2).sum())

    def _best_phi(self, row: int) -> float:
        if self._fixed is not None:
            return self._fixed
        found = optimize.minimize_scalar(
            lambda phi: self._solved(phi, row)[1],
            bounds=self._bracket,
            method="bounded",
            options={"xatol": 1e-8},
        )
        return float(found.x)

    @cached_property
    def _bracket(self) -> tuple[float, float]:
        best = _GRID[np.argmin([self._solved(phi, 0)[1] for phi in _GRID])]
        return max(best - 0.5, _PHI_RANGE[0]), min(best + 0.5, _PHI_RANGE[1])


def fit_small_q(waves: Waves, q_max: float | None, phi: float | None) -> SmallQFit:
    """By the rule, a window shrinks from q = 1 until it has passed `_PASSES` times in a row, or can shrink no more."""
    if q_max is not None:
        return SmallQFit(waves, q_max, phi)
    widest, passes = min(1.0, waves.q[-1]), 0
    fit = SmallQFit(waves, widest, phi)
    with contextlib.suppress(NoFit):
        for step in itertools.count(1):
            passes = passes + 1 if fit.is_acceptable else 0
            if passes == _PASSES:
                break
            fit = SmallQFit(waves, widest / CELL_RATIO**step, phi)
    return fit

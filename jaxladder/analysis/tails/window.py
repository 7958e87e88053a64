"""The fit of one form in one window."""

import contextlib
import math
from functools import cached_property

import numpy as np
from scipy import linalg, optimize, special

from jaxladder.analysis.tails.curve import NoFit
from jaxladder.analysis.tails.forms import CLEAR, PowerLaw
from jaxladder.analysis.tails.noise import smooth_covariance

POOR = 0.001
"""Below this p-value, the form misses the data."""
SHRINKING = 1.5
"""By this factor the sensitivity moves each end of the window."""

_MISFITS = (0, 0.001, 0.003, 0.01, 0.03, 0.1, 0.3)
"""Relative. The least that explains the residuals joins the noise, so a poor form gets equal weights in ln h."""
_LEAST_FAR_SIGNIFICANCE = 2
_GAUSS_NODES = np.array([[-0.5], [0.5]]) / math.sqrt(3)


class WindowFit:
    """Generalised least squares on the means of groups of bins. Parameters are a scaled amplitude and the exponents.

    It refuses a window in which h does not stand out of the noise, unless the `sign` of h is given.
    """

    def __init__(self, form: PowerLaw, low: float, high: float, sign: float | None = None) -> None:
        self.form, curve = form, form.curve
        bins, groups = form.select(low, min(high, form.reach))
        if len(groups) < (needed := len(form.exponents) + 3):
            raise NoFit(
                f"r = {low:.4g} to {min(high, form.reach):.4g} has too few values for {needed} groups; widen the window"
            )
        self.r = curve.r[bins]
        self._nodes = self.r[None] + curve.width * _GAUSS_NODES if curve.binned else self.r[None]
        self._data, self._means = curve.h[:, bins] @ groups.T, abs(groups)
        sign = sign or self._sign_of_signal()
        noise = smooth_covariance(curve, self.r, groups, curve.jackknife.covariance(self._data))
        sizes = np.maximum(sign * self._data[0], noise.diagonal() ** 0.5)
        self._scale = sign * sizes[0]
        start = np.array([1.0, *form.guess(self._means @ self.r, np.log(sizes))])
        for misfit in _MISFITS:
            self._whitening = np.linalg.inv(np.linalg.cholesky(noise + np.diag(misfit * sizes) ** 2))
            self.best = self._solve(0, start)
            chance = special.chdtrc(len(groups) - len(start), 2 * self.best.cost)
            if chance > POOR:
                break
        self.misses = misfit > 0
        """Whether the form misses h by more than the noise."""
        self.chance = 0.0 if self.misses else chance
        """The p-value by the smooth covariance, which gives a sharper test than `goodness`."""

    @cached_property
    def resampled(self) -> np.ndarray:
        return np.array([self.best.x, *map(self._refit, range(1, len(self._data)))])

    def amplitude(self, parameters: np.ndarray, row: int) -> float:
        return parameters[0] * self._scale / self.form.shape(self.r[:1], parameters[1:], row)[0]

    def goodness(self) -> tuple[float, float]:
        """Chi squared per degree of freedom with the groups' covariance, and its p-value by Hotelling's test."""
        jackknife = self.form.curve.jackknife
        residuals = np.array([self._residuals(self.best.x, row) for row in range(len(self._data))])
        # What the parameters can absorb is no misfit.
        left = residuals @ linalg.null_space(self.best.jac.T)
        freedom, blocks = left.shape[1], jackknife.effective_blocks
        covariance = jackknife.covariance(left) + 1e-12 * np.eye(freedom)
        chi2 = left[0] @ np.linalg.solve(covariance, left[0]) / freedom
        return chi2, special.fdtrc(freedom, blocks - freedom, chi2 * (blocks - freedom) / (blocks - 1))

    def sensitivity(self) -> np.ndarray:
        """Return samples of the greater change of the first exponent when one end moves inwards. NaN if neither can."""
        ours = self._first_exponent()
        # Windows with too little signal give wild exponents, and so count only if there is no other.
        narrower = self._narrower(sign=None) or self._narrower(np.sign(self._scale))
        changes = [exponent - ours for exponent in narrower]
        return max(changes, key=lambda change: abs(change[0]), default=ours * np.nan)

    def parameters_without(self, term: np.ndarray) -> np.ndarray:
        """Return, to first order, the parameters for an h that lacks this term. It has a value at each of `r`."""
        change_of_residuals = self._whitening @ self._means @ term
        return self.best.x - np.linalg.lstsq(self.best.jac, change_of_residuals)[0]

    def flatness(self) -> float:
        """Return by what factor, at least 1, the first exponent's error must grow to hold for greater exponents too.

        A steeper tail sinks into the noise sooner. So two errors above the best exponent, chi squared has risen by less
        than the 4 that a parabola would give.
        """
        error = math.sqrt(np.linalg.pinv(self.best.jac.T @ self.best.jac)[1, 1])
        steeper = self.best.x[1] + 2 * error

        def residuals(others: np.ndarray) -> np.ndarray:
            return self._residuals(np.insert(others, 1, steeper), 0)

        with np.errstate(all="ignore"):
            cost = optimize.least_squares(residuals, np.delete(self.best.x, 1), method="lm").cost
        rise = 2 * (cost - self.best.cost)
        return max(1.0, 2 / math.sqrt(rise)) if rise > 0 else math.inf

    def _narrower(self, sign: float | None) -> list[np.ndarray]:
        """Return samples of the first exponent for each narrower window that can be fitted."""
        exponents = []
        for ends in ((self.r[0] * SHRINKING, self.r[-1]), (self.r[0], self.r[-1] / SHRINKING)):
            with contextlib.suppress(NoFit):
                exponents.append(WindowFit(self.form, *ends, sign)._first_exponent())
        return exponents

    def _first_exponent(self) -> np.ndarray:
        return self.form.results(self.resampled[:, 1:])[self.form.exponents[0]]

    def _sign_of_signal(self) -> float:
        halves = np.stack([half.mean(axis=1) for half in np.array_split(self._data, 2, axis=1)], axis=1)
        near, far = self.form.curve.significance(halves)
        if abs(near) < CLEAR or np.sign(near) * far < _LEAST_FAR_SIGNIFICANCE:
            advice = "there is no tail, or the run is too short"
            if abs(near) >= CLEAR:
                advice = "h changes sign" if abs(far) >= CLEAR else "run longer, or end the window sooner"
            raise NoFit(
                f"from r = {self.r[0]:.4g} to {self.r[-1]:.4g}, h is {near:.1f} standard errors from zero in the near "
                f"half and {far:.1f} in the far half, and a fit needs {CLEAR} and {_LEAST_FAR_SIGNIFICANCE} "
                f"of one sign: {advice}"
            )
        return np.sign(near)

    def _residuals(self, parameters: np.ndarray, row: int) -> np.ndarray:
        shape = self.form.shape(self._nodes, parameters[1:], row).mean(axis=0)
        # The plateau was read where the tail has not quite ended, so the data lack that much of it.
        model = self._means @ shape - self.form.far_mean(parameters[1:])
        return self._whitening @ (self.amplitude(parameters, row) * model - self._data[row])

    def _refit(self, row: int) -> np.ndarray:
        """The same method as `_solve`, without the wrapper that takes most of its time."""
        with np.errstate(all="ignore"):
            found, _, info, _, status = optimize.leastsq(
                self._residuals, self.best.x, (row,), full_output=True, xtol=1e-10, ftol=1e-12
            )
        solved = 1 <= status <= 4 and np.isfinite(info["fvec"]).all()
        return found if solved else self._solve(row, self.best.x).x

    def _solve(self, row: int, start: np.ndarray) -> optimize.OptimizeResult:
        with np.errstate(all="ignore"), contextlib.suppress(ValueError):
            solved = optimize.least_squares(
                self._residuals, start, args=(row,), method="lm", xtol=1e-10, ftol=1e-12
            )
            if solved.success and np.isfinite(solved.jac).all() and np.isfinite(solved.cost):
                return solved
        raise NoFit(
            f"the fit from r = {self.r[0]:.4g} to {self.r[-1]:.4g} does not converge; try another form"
        )

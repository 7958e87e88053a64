"""The fit of one form in one window of r.

The window's bins are averaged into a few groups, and the form is fitted to those by generalised least squares: the
residuals are **whitened**, that is, multiplied by a matrix that makes their noise independent and of size 1, and the
sum of their squares, chi squared, is minimised. That matrix comes from the smooth covariance of noise.py.

For the errors, the fit is repeated for each row of the jackknife, with the same window and the same matrix.
If the rule chose the window's start, the errors then grow in two ways. The shifts that short_range.py and
steeper_powers.py allow are added in quadrature, and the first exponent's error is multiplied by `flatness`.
"""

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
"""The factor by which an end of a window moves inwards, to show how sensitive a result is to it."""

_MISFITS = (0, 0.001, 0.003, 0.01, 0.03, 0.1, 0.3)
"""Relative errors of h. The least that explains the residuals joins the noise.

A form that fits poorly thus tends to equal weights in ln h.
"""
_LEAST_FAR_SIGNIFICANCE = 2


class WindowFit:
    """A form fitted to the curve from `low` to `high`.

    Its **parameters** are the form's value at the window's start, in units of about the size of h there, and then the
    form's exponents. They are all near 1, which suits the solver.

    It raises NoFit for a window in which h does not stand out of the noise, unless the `sign` of h is given.
    """

    def __init__(self, form: PowerLaw, low: float, high: float, sign: float | None = None) -> None:
        self.form = form
        curve = form.curve
        high = min(high, form.reach)
        bins, groups = form.select(low, high)
        least_groups = len(form.exponents) + 3
        if len(groups) < least_groups:
            raise NoFit(
                f"r = {low:.4g} to {high:.4g} has too few values for {least_groups} groups; widen the window"
            )

        self.r = curve.r[bins]
        self._data = curve.h[:, bins] @ groups.T
        """Samples of the groups' means, by (row, group)."""
        self._group_means = abs(groups)
        """The matrix that takes the same means of the form, which has no signs to undo."""
        self._nodes = np.ascontiguousarray(curve.nodes[:, bins])

        sign = sign or self._sign_of_signal()
        noise = smooth_covariance(curve, self.r, groups, curve.jackknife.covariance(self._data))
        # The size of h in each group must be positive, so its noise stands in where that is greater.
        sizes = np.maximum(sign * self._data[0], noise.diagonal() ** 0.5)
        self._unit = sign * sizes[0]
        guess = np.array([1.0, *form.guess(self._group_means @ self.r, np.log(sizes))])

        for misfit in _MISFITS:
            covariance = noise + np.diag(misfit * sizes) ** 2
            self._whitening = np.linalg.inv(np.linalg.cholesky(covariance))
            self.best = self._solve(0, guess)
            chi2 = 2 * self.best.cost
            chance = special.chdtrc(len(groups) - len(guess), chi2)
            if chance > POOR:
                break
        self.misses = misfit > 0
        """Whether the form misses h by more than the noise."""
        self.chance = 0.0 if self.misses else chance
        """The p-value by the smooth covariance, which gives a sharper test than `goodness`."""

    @cached_property
    def resampled(self) -> np.ndarray:
        """Samples of the parameters, by (row, parameter)."""
        without_a_block = [self._refit(row) for row in range(1, len(self._data))]
        return np.array([self.best.x, *without_a_block])

    def amplitude(self, parameters: np.ndarray, row: int) -> float:
        """Return the form's amplitude A for these parameters."""
        shape_at_start = self.form.shape(self.r[:1], parameters[1:], row)[0]
        return parameters[0] * self._unit / shape_at_start

    def goodness(self) -> tuple[float, float]:
        """Return chi squared per degree of freedom, and its p-value, with the covariance from the jackknife.

        That covariance is noisy itself, which Hotelling's test allows for.
        """
        jackknife = self.form.curve.jackknife
        residuals = np.array([self._residuals(self.best.x, row) for row in range(len(self._data))])
        # What a change of the parameters can absorb is no misfit.
        misfit = residuals @ linalg.null_space(self.best.jac.T)
        freedom = misfit.shape[1]
        covariance = jackknife.covariance(misfit) + 1e-12 * np.eye(freedom)
        chi2 = misfit[0] @ np.linalg.solve(covariance, misfit[0]) / freedom

        blocks = jackknife.effective_blocks
        f_statistic = chi2 * (blocks - freedom) / (blocks - 1)
        return chi2, special.fdtrc(freedom, blocks - freedom, f_statistic)

    def sensitivity(self) -> np.ndarray:
        """Return samples of the greater change of the first exponent when one end moves inwards. NaN if neither can."""
        exponent = self._first_exponent()
        narrower_exponents = self._exponents_in_narrower_windows(sign=None)
        if not narrower_exponents:
            # Windows with too little signal give wild exponents, and so count only if there is no other.
            narrower_exponents = self._exponents_in_narrower_windows(np.sign(self._unit))
        changes = [narrower - exponent for narrower in narrower_exponents]
        return max(changes, key=lambda change: abs(change[0]), default=exponent * np.nan)

    def moved_inwards(self) -> "WindowFit":
        """Return the fit in a window whose ends are both less by the factor `SHRINKING`."""
        return WindowFit(self.form, self.r[0] / SHRINKING, self.r[-1] / SHRINKING, np.sign(self._unit))

    def parameters_without(self, term: np.ndarray) -> np.ndarray:
        """Return, to first order, the parameters for an h that lacks this term. It has a value at each of `r`."""
        change_of_residuals = self._whitening @ self._group_means @ term
        change_of_parameters, *_ = np.linalg.lstsq(self.best.jac, change_of_residuals)
        return self.best.x - change_of_parameters

    def flatness(self) -> float:
        """Return by what factor, at least 1, the first exponent's error must grow to hold for greater exponents too.

        A steeper tail sinks into the noise sooner. So two errors above the best exponent, chi squared has risen by less
        than the 4 that a parabola would give.
        """
        covariance = np.linalg.pinv(self.best.jac.T @ self.best.jac)
        steeper = self.best.x[1] + 2 * math.sqrt(covariance[1, 1])

        def residuals(other_parameters: np.ndarray) -> np.ndarray:
            return self._residuals(np.insert(other_parameters, 1, steeper), 0)

        with np.errstate(all="ignore"):
            cost = optimize.least_squares(residuals, np.delete(self.best.x, 1), method="lm").cost
        rise_of_chi2 = 2 * (cost - self.best.cost)
        return max(1.0, 2 / math.sqrt(rise_of_chi2)) if rise_of_chi2 > 0 else math.inf

    @property
    def described(self) -> str:
        """The window, as a message names it."""
        return f"from r = {self.r[0]:.4g} to {self.r[-1]:.4g}"

    def _exponents_in_narrower_windows(self, sign: float | None) -> list[np.ndarray]:
        """Return samples of the first exponent for each narrower window that can be fitted."""
        later_start = (self.r[0] * SHRINKING, self.r[-1])
        earlier_end = (self.r[0], self.r[-1] / SHRINKING)
        exponents = []
        for low, high in (later_start, earlier_end):
            with contextlib.suppress(NoFit):
                exponents.append(WindowFit(self.form, low, high, sign)._first_exponent())
        return exponents

    def _first_exponent(self) -> np.ndarray:
        return self.form.results(self.resampled[:, 1:])[self.form.exponents[0]]

    def _sign_of_signal(self) -> float:
        """Return the sign of h. Raise NoFit unless h clearly has that sign in both halves of the window."""
        halves = np.array_split(self._data, 2, axis=1)
        means_of_halves = np.stack([half.mean(axis=1) for half in halves], axis=1)
        curve = self.form.curve
        near, far = curve.significance(means_of_halves)
        if abs(near) < CLEAR:
            advice = "there is no tail, or the run is too short"
        elif np.sign(near) * far < _LEAST_FAR_SIGNIFICANCE:
            advice = (
                f"{curve.described} changes sign"
                if abs(far) >= CLEAR
                else "run longer, or end the window sooner"
            )
        else:
            return np.sign(near)
        raise NoFit(
            f"{self.described}, {curve.described} is {near:.1f} standard errors from zero in the near half and "
            f"{far:.1f} in the far half, and a fit needs {CLEAR} and {_LEAST_FAR_SIGNIFICANCE} of one sign: "
            f"{advice}"
        )

    def _residuals(self, parameters: np.ndarray, row: int) -> np.ndarray:
        """Return the whitened differences between the form and one row of the data."""
        exponents = parameters[1:]
        shape_by_bin = self.form.shape(self._nodes, exponents, row).mean(axis=0)
        # The plateau was read where the tail has not quite ended, so the data lack that much of it.
        shape_by_group = self._group_means @ shape_by_bin - self.form.far_mean(exponents)
        return self._whitening @ (self.amplitude(parameters, row) * shape_by_group - self._data[row])

    def _solve(self, row: int, start: np.ndarray) -> optimize.OptimizeResult:
        """Fit one row of the data, from these parameters. The result's `cost` is half of chi squared."""
        with np.errstate(all="ignore"), contextlib.suppress(ValueError):
            solved = optimize.least_squares(
                self._residuals, start, args=(row,), method="lm", xtol=1e-10, ftol=1e-12
            )
            if solved.success and np.isfinite(solved.jac).all() and np.isfinite(solved.cost):
                return solved
        raise NoFit(f"the fit {self.described} does not converge; try another form")

    def _refit(self, row: int) -> np.ndarray:
        """Return one row's parameters, by the method of `_solve` without the wrapper that takes most of its time."""
        with np.errstate(all="ignore"):
            parameters, _, details, _, status = optimize.leastsq(
                self._residuals, self.best.x, (row,), full_output=True, xtol=1e-10, ftol=1e-12
            )
        has_converged = status in (1, 2, 3, 4) and np.isfinite(details["fvec"]).all()
        return parameters if has_converged else self._solve(row, self.best.x).x

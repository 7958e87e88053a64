"""How far powers of r that fall faster than the tail may have shifted a fit.

A pair's g has such terms, as in A r^-2 (1 + c / r + ...), and they largely cancel in h. They are too gentle for a test
of the fit to find. Two things tell their size:

- The lanes' shares follow the slope of the density, over the memory length of traits.py. So c is expected to be about
  that length for each of the two particles.
- The term weighs more in a window that lies further in. So the change of the exponent between two windows measures c.

The expected c counts, as far as the measured one and its noise allow it.
"""

import math

import numpy as np

from jaxladder.analysis.tails.curve import NoFit
from jaxladder.analysis.tails.window import SHRINKING, WindowFit


def shifts(fit: WindowFit) -> dict[str, float]:
    """Return the sizes of the shifts of the exponents and of the amplitude, by name."""
    of_exponents = shifts_of_exponents(fit)
    # The data pin the tail within the window, so A = tail x r^phi changes with phi as it would at the window's middle.
    log_of_middle = math.log(fit.r[0] * fit.r[-1]) / 2
    of_amplitude = abs(fit.amplitude(fit.best.x, 0) * log_of_middle) * of_exponents[0]
    return dict(zip(fit.form.exponents, of_exponents, strict=True)) | {"amplitude": of_amplitude}


def shifts_of_exponents(fit: WindowFit) -> np.ndarray:
    """Return the size of each exponent's shift. It is infinite if the form cannot be fitted further in at all."""
    return _size_of_c(fit) * abs(_shifts_per_c(fit))


def _size_of_c(fit: WindowFit) -> float:
    curve = fit.form.curve
    expected = 2 * curve.traits.memory_length
    if fit.r[0] / SHRINKING < curve.r[0]:
        return expected  # The variable was not measured further in.
    try:
        nearer = fit.moved_inwards()
        change = nearer.resampled[:, 1] - fit.resampled[:, 1]
    except NoFit:
        return math.inf

    change_per_c = _shifts_per_c(nearer)[0] - _shifts_per_c(fit)[0]
    if change_per_c == 0:
        return expected  # The r lie so far apart that both windows hold the same.
    measured = change / change_per_c
    noise = curve.jackknife.error(measured)
    least = math.sqrt(max(measured[0] ** 2 - noise**2, 0))
    most = abs(measured[0]) + 2 * noise
    return float(np.clip(expected, least, most))


def _shifts_per_c(fit: WindowFit) -> np.ndarray:
    """Return how far each exponent moves for c = 1, to first order."""
    curve = fit.form.curve
    parameters = fit.best.x

    def term(r: np.ndarray) -> np.ndarray:
        return fit.amplitude(parameters, 0) * fit.form.shape(r, parameters[1:], 0) / r

    # The curve lacks the term's mean over the far range, as it lacks the tail's.
    in_far_range = 0.0 if curve.far is None else term(curve.r[curve.between(*curve.far)]).mean()
    without_term = fit.parameters_without(term(fit.r) - in_far_range)
    return parameters[1:] - without_term[1:]

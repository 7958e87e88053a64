"""All that an extrapolation gives of h, S and the tail, at one point of a sweep."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from jaxladder.analysis import traits
from jaxladder.analysis.infinite import pairs
from jaxladder.analysis.infinite.q_window import Choice, fit_small_q
from jaxladder.analysis.infinite.small_q import SmallQFit, Waves
from jaxladder.analysis.infinite.structure import infinite_structure, structure_of_longest
from jaxladder.analysis.jackknife import Jackknife, Joint
from jaxladder.analysis.tails import smoothing
from jaxladder.analysis.tails.curve import Curve, NoFit
from jaxladder.analysis.tails.forms import PowerLaw
from jaxladder.analysis.tails.report import GREATEST_RELATIVE_ERROR, fit_of_curve
from jaxladder.analysis.tails.stretches import crossing_of
from jaxladder.analysis.tails.window import POOR
from jaxladder.results.dataset import PointResult

_FROM_H = ("phi", "amplitude", "phi_sensitivity")
_FROM_S = ("phi_S", "amplitude_S", "phi_S_sensitivity", "amplitude_r2", "amplitude_r2_sensitivity", "S0")
_WITHOUT_ERRORS = ("r_min", "r_max", "p_value", "q_max", "p_value_S", "q_max_r2", "p_value_r2")
_FITTED = (*(name + ending for name in (*_FROM_H, *_FROM_S) for ending in ("", "_err")), *_WITHOUT_ERRORS)
"""The numbers that come from fits. Each stays NaN unless its fit succeeds."""


class Windows(NamedTuple):
    """The ends of the fits' windows that the user gave. The others are None."""

    r_min: float | None
    r_max: float | None
    q_max: float | None


class Estimates:
    """A builder of one point's `result`, from that point on each ring.

    `has_term` says whether h and S have a term in 1/L. Without one, they are those of the longest ring.
    """

    def __init__(self, points: Sequence[xr.Dataset], has_term: bool, windows: Windows) -> None:
        self._points = points
        self._has_term = has_term
        self._joint = Joint(tuple(Jackknife(point) for point in points))
        self._messages: list[str] = []

        self.result = PointResult(dict.fromkeys(_FITTED, np.nan))
        curve = self._add_h()
        self._add_fit_of_h(curve, windows)
        has_tail = not np.isnan(self.result.values["phi"])
        self.loses_tail = has_tail and pairs.plateau_is_too_near(curve)
        """Whether much of the tail was taken for the offset, and is missing from h."""
        waves = self._add_structure()
        if waves is not None:
            self._add_fits_of_structure(waves, windows.q_max)
        self.result.add(message="; ".join(self._messages))

    def _add(self, name: str, samples: np.ndarray) -> None:
        """Add an estimate and its error."""
        self.result.values[name] = samples[0]
        self.result.values[f"{name}_err"] = self._joint.error(samples)

    # From h.

    def _add_h(self) -> Curve:
        """Add the infinite ring's h, and all that follows from it without a fit. Return its curve."""
        curves = pairs.levelled(self._points, self._joint)
        curve, second_opinion = self._limits_of(curves)
        centres = smoothing.centres(curve)
        smooth = smoothing.smoothed(curve, centres)
        self.result.axes["length"] = np.array([point["length"].item() for point in reversed(self._points)])
        self.result.axes["r"] = self._points[0]["r"].values[: len(curve.r)]
        self.result.axes["r_smooth"] = centres
        self._add("h", curve.h)
        self._add("h_smooth", smooth.h)
        self._add("phi_local", smooth.exponent)
        self._add("r_zero", _zero(curve))

        # Along `length`, the shortest ring comes first.
        offsets = [ring_curve.far_mean for ring_curve in curves]
        self._add("offset", np.transpose(offsets[::-1]))
        raw_zeros = []
        for part, point in enumerate(self._points):
            raw_zeros.append(self._joint.widened(part, _zero(Curve.of_point(point, raw=True))))
        self._add("r_star", np.transpose(raw_zeros[::-1]))

        self.result.add(nonlinearity=np.nan)
        if second_opinion is not None and len(centres):
            change = smooth.h - smoothing.smoothed(second_opinion, centres).h
            self.result.add(nonlinearity=abs(curve.significance(change)).max())
        return curve

    def _limits_of(self, curves: Sequence[Curve]) -> tuple[Curve, Curve | None]:
        """Return the infinite ring's h, and if the rings allow it, a second estimate with which to test the first."""
        if not self._has_term:
            longest, next_longest = curves[:2]
            h_of_next = longest.h.copy()
            h_of_next[:, : len(next_longest.r)] = next_longest.h
            return longest, replace(longest, h=h_of_next)
        variances = pairs.typical_variances(self._points, bins=len(curves[-1].r))
        from_all = pairs.infinite_curve(curves, variances)
        without_shortest = pairs.infinite_curve(curves[:-1], variances) if len(curves) > 2 else None
        return from_all, without_shortest

    def _add_fit_of_h(self, curve: Curve, windows: Windows) -> None:
        fit = fit_of_curve(curve, PowerLaw, windows.r_min, windows.r_max)
        self.result.add(**{name: value for name, value in fit.items() if name in _FITTED})
        self.result.add(h_fit=fit.get("h_fit", np.full(len(curve.r), np.nan)))
        if fit["message"]:
            self._messages.append(f"from h, {fit['message']}")

    # From S.

    def _add_structure(self) -> Waves | None:
        """Add the infinite ring's S and return it, if the rings give one."""
        limit_of = infinite_structure if self._has_term else structure_of_longest
        structure = limit_of(self._points, self._joint)
        if structure is None:
            return None
        self.result.axes["q"] = structure.q
        self._add("S", structure.samples)
        return Waves(
            structure.q, structure.samples, self._joint, traits.particles_per_length(self._points[0])
        )

    def _add_fits_of_structure(self, waves: Waves, q_max: float | None) -> None:
        """Add the fit with phi = 2, and then that with a free phi. If the second succeeds, it replaces S0."""
        self.result.add(S_fit=np.full(len(waves.q), np.nan))
        try:
            self._add_inverse_square(fit_small_q(waves, q_max, phi=2))
            self._add_free_exponent(fit_small_q(waves, q_max, phi=None))
        except NoFit as reason:
            self._messages.append(f"from S, no fit: {reason}")

    def _add_inverse_square(self, choice: Choice) -> None:
        self._add_parameter("amplitude_r2", choice, "amplitude")
        self._add_parameter("S0", choice, "S0")
        self._add_sensitivity("amplitude_r2", choice.fit, "amplitude")
        self.result.add(q_max_r2=choice.fit.q[-1], p_value_r2=choice.fit.p_value)

    def _add_free_exponent(self, choice: Choice) -> None:
        fit = choice.fit
        window = f"up to q = {fit.q[-1]:.3g}"
        if not fit.is_determined(GREATEST_RELATIVE_ERROR):
            raise NoFit(
                f"{window}, the data do not single out an exponent; amplitude_r2 is that of a tail in r^-2"
            )
        self._add_parameter("phi_S", choice, "phi")
        self._add_parameter("amplitude_S", choice, "amplitude")
        self._add_parameter("S0", choice, "S0")
        self._add_sensitivity("phi_S", fit, "phi")
        self.result.add(q_max=fit.q[-1], p_value_S=fit.p_value, S_fit=fit.curve())
        if fit.p_value < POOR:
            self._messages.append(
                f"from S, poor fit: {window}, the form misses S by more than the noise (p = {fit.p_value:.1g})"
            )

    def _add_parameter(self, name: str, choice: Choice, parameter: str) -> None:
        """Add one parameter of a fit to S under this name. Its error includes the systematic one."""
        samples = choice.fit.resampled[parameter]
        systematic_error = choice.systematic_errors.get(parameter, 0)
        self.result.values[name] = samples[0]
        self.result.values[f"{name}_err"] = np.hypot(self._joint.error(samples), systematic_error)

    def _add_sensitivity(self, name: str, fit: SmallQFit, parameter: str) -> None:
        """Add the change of one parameter in a narrower window, if that can be fitted."""
        with contextlib.suppress(NoFit):
            change = fit.narrowed().resampled[parameter] - fit.resampled[parameter]
            self._add(f"{name}_sensitivity", change)


def _zero(curve: Curve) -> np.ndarray:
    """Return samples of the zero of h. They are NaN unless h clearly goes from positive to negative."""
    try:
        return crossing_of(curve).zero
    except NoFit:
        return np.full(len(curve.h), np.nan)

"""All that an extrapolation gives at one point of a sweep."""

import contextlib
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from jaxladder.analysis.infinite import pairs, smoothing, structure
from jaxladder.analysis.infinite.small_q import SmallQFit, Waves, fit_small_q
from jaxladder.analysis.jackknife import Jackknife, Joint
from jaxladder.analysis.tails.curve import Curve, NoFit
from jaxladder.analysis.tails.fit import GREATEST_RELATIVE_ERROR, fit_of_curve
from jaxladder.analysis.tails.forms import PaperForm
from jaxladder.analysis.tails.window import POOR
from jaxladder.results.dataset import PointResult

_FROM_H = ("phi", "amplitude", "phi_sensitivity")
_FROM_S = ("phi_S", "amplitude_S", "phi_S_sensitivity", "amplitude_r2", "amplitude_r2_sensitivity", "S0")
_FIGURES = ("r_min", "r_max", "p_value", "q_max", "p_value_S", "q_max_r2", "p_value_r2")
_SCALARS = (*(name + ending for name in (*_FROM_H, *_FROM_S) for ending in ("", "_err")), *_FIGURES)


class Windows(NamedTuple):
    r_min: float | None
    r_max: float | None
    q_max: float | None


class Estimates:
    """`points` has one ring of each length, the longest first."""

    def __init__(self, points: Sequence[xr.Dataset], windows: Windows) -> None:
        self.result, self._points = PointResult(), points
        self._joint, self._messages = Joint(tuple(map(Jackknife, points))), list[str]()
        self.result.add(**dict.fromkeys(_SCALARS, np.nan))
        self._add_fit_of_h(self._add_pairs(), windows)
        if len(q := structure.wavenumbers_of(points)):
            self._add_structure(q, windows.q_max)
        self.result.add(message="; ".join(self._messages))

    def _add(self, **samples: np.ndarray) -> None:
        for name, each in samples.items():
            self.result.values |= {name: each[0], f"{name}_err": self._joint.error(each)}

    def _add_pairs(self) -> Curve:
        curves = pairs.levelled(self._points, self._joint)
        variances = pairs.typical_variances(self._points, len(curves[-1].r))
        curve = pairs.infinite_curve(curves, variances)
        at = smoothing.centres(curve)
        h_smooth, phi_local = smoothing.smoothed(curve, at)
        lengths = np.array([point["length"].item() for point in reversed(self._points)])
        self.result.axes |= {
            "length": lengths,
            "r": self._points[0]["r"].values[: len(curve.r)],
            "r_smooth": at,
        }
        self._add(h=curve.h)
        self._add(h_smooth=h_smooth, phi_local=phi_local)
        self._add(r_zero=_zero(curve))

        raw_zeros = [
            self._joint.widened(part, _zero(Curve.of_point(point, raw=True)))
            for part, point in enumerate(self._points)
        ]
        by_ring = {"offset": [each.far_mean for each in curves], "r_star": raw_zeros}
        self._add(**{name: np.transpose(each[::-1]) for name, each in by_ring.items()})

        nonlinearity: Any = np.nan
        if len(curves) > 2 and len(at):
            without_shortest = smoothing.smoothed(pairs.infinite_curve(curves[:-1], variances), at)[0]
            nonlinearity = abs(curve.significance(h_smooth - without_shortest)).max()
        self.result.add(nonlinearity=nonlinearity)
        return curve

    def _add_fit_of_h(self, curve: Curve, windows: Windows) -> None:
        found = fit_of_curve(curve, "power", windows.r_min, windows.r_max)
        self.result.add(**{name: value for name, value in found.items() if name in _SCALARS})
        self.result.values["h_fit"] = found.get("h_fit", np.full(len(curve.r), np.nan))
        if found["message"]:
            self._messages.append(f"from h, {found['message']}")

    def _add_structure(self, q: np.ndarray, q_max: float | None) -> None:
        samples = structure.infinite_structure(self._points, self._joint, q)
        waves = Waves(q, samples, self._joint, 2 * self._points[0]["true_density"].item())
        self.result.axes["q"] = q
        self._add(S=samples)
        self.result.values["S_fit"] = np.full(len(q), np.nan)
        try:
            self._add_inverse_square(*fit_small_q(waves, q_max, phi=2))
            self._add_free_exponent(*fit_small_q(waves, q_max, phi=None))
        except NoFit as reason:
            self._messages.append(f"from S, no fit: {reason}")

    def _add_from_S(self, fit: SmallQFit, systematic_errors: Mapping[str, float], **parameters: str) -> None:
        """Add these parameters of the fit, each under the name of its keyword."""
        for name, parameter in parameters.items():
            samples = fit.resampled[parameter]
            error = np.hypot(self._joint.error(samples), systematic_errors.get(parameter, 0))
            self.result.values |= {name: samples[0], f"{name}_err": error}

    def _add_inverse_square(self, fit: SmallQFit, systematic_errors: Mapping[str, float]) -> None:
        self._add_from_S(fit, systematic_errors, amplitude_r2="amplitude", S0="S0")
        self._add_sensitivity("amplitude_r2", fit, "amplitude")
        self.result.add(q_max_r2=fit.q[-1], p_value_r2=fit.p_value)

    def _add_free_exponent(self, fit: SmallQFit, systematic_errors: Mapping[str, float]) -> None:
        window = f"up to q = {fit.q[-1]:.3g}"
        if not fit.is_determined(GREATEST_RELATIVE_ERROR):
            raise NoFit(
                f"{window}, the data do not single out an exponent; amplitude_r2 is that of a tail in r^-2"
            )
        self._add_from_S(fit, systematic_errors, phi_S="phi", amplitude_S="amplitude", S0="S0")
        self._add_sensitivity("phi_S", fit, "phi")
        self.result.add(q_max=fit.q[-1], p_value_S=fit.p_value)
        self.result.values["S_fit"] = fit.curve()
        if fit.p_value < POOR:
            self._messages.append(
                f"from S, poor fit: {window}, the form misses S by more than the noise (p = {fit.p_value:.1g})"
            )

    def _add_sensitivity(self, name: str, fit: SmallQFit, parameter: str) -> None:
        with contextlib.suppress(NoFit):
            change = fit.narrowed().resampled[parameter] - fit.resampled[parameter]
            self._add(**{f"{name}_sensitivity": change})


def _zero(curve: Curve) -> np.ndarray:
    """Samples, which are NaN unless h clearly goes from positive to negative."""
    try:
        return PaperForm(curve).zero
    except NoFit:
        return np.full(len(curve.h), np.nan)

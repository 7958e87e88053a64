"""Judge whether a run has forgotten its start.

A run **monitors** a few series, such as its currents and its longest density wave. `diagnose` reads two numbers from
them over a span of time: how slowly they relax, and how far they still drift. `Criteria` then says whether the burn-in
was long enough. Series are block means by (error bin, time block), as in errors.py.

A measurement is stationary if it meets three conditions:

1. Its drift is below `DRIFT_LIMIT`.
2. It resolves the relaxation time tau. All error bins together must cover `RESOLVED` times tau, in the measurement or
   in the monitored part of the burn-in.
3. The start is forgotten: burn-in >= (tau / 2) ln(n min(1, tau / t)), for n ladders and a measured time t.

Only the first counts where the start is stationary already, or is never forgotten.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxladder.analysis.errors import standard_error, weighted_mean

DRIFT_LIMIT = 5.0
"""The drift, in standard errors, from which a run is not stationary.

It is high because errors from 16 bins have long tails, and ten drifts are tested.
"""
RESOLVED = 20
"""The relaxation times that all error bins together must cover, before their estimate of that time can be trusted."""
CORRELATED_RELAXATION_TIMES = 3
"""Blocks that lie more relaxation times apart than this count as independent."""

# The tests that end a burn-in are stricter than the final ones, so that noise seldom overturns them.
_SETTLED_DRIFT = 3.5
_SETTLED_COVER = 32
_SPARE_RELAXATION_TIMES = 2

_RELATIVE_ROUNDING = 1e-7
"""A series whose spread is a smaller fraction of its size is constant but for rounding."""


@dataclass(frozen=True)
class Diagnostics:
    """What the monitored series showed in one span of time."""

    span: float
    error_bins: int
    blocks: int
    relaxation_time: float
    """The decay time of the slowest series. One below a block's length is only an upper bound."""
    drift: float
    """The largest difference between the span's start and its second half, in standard errors."""

    @property
    def block_time(self) -> float:
        return self.span / self.blocks

    @property
    def window(self) -> int:
        """How far apart two blocks can be and still be correlated."""
        return _window(self.relaxation_time / self.block_time)

    def covers(self, relaxation_times: float) -> bool:
        """Return whether all error bins together have run for so many relaxation times."""
        return self.error_bins * self.span >= relaxation_times * self.relaxation_time


@dataclass(frozen=True)
class Stationarity:
    """The verdict on a finished measurement."""

    stationary: bool
    relaxation_time: float
    advised_burn_in: float
    """A burn-in that should do. For a stationary run it is the one that the run had."""


@dataclass(frozen=True)
class Criteria:
    """The rules for how long a burn-in must be.

    A start is off by about one ladder's own scatter, and that bias falls as exp(-t / tau) with the relaxation time tau.
    The error of a mean over n ladders is smaller than the scatter by sqrt(n). So the bias sinks below the error at
    t = tau ln(n) / 2.
    """

    ladders: int
    must_forget: bool
    """Whether the start is biased and must be outwaited. If it is not, only drift counts."""

    def ample_burn_in(self, relaxation_time: float) -> float:
        """Return the time at which the bias sinks below the error, with some relaxation times to spare."""
        return relaxation_time * (_SPARE_RELAXATION_TIMES + 0.5 * math.log(self.ladders))

    def needed_burn_in(self, last: Diagnostics) -> float:
        """Return the burn-in that its latest span asks for. It is infinite if that drifts, or is too short to tell."""
        if last.drift >= _SETTLED_DRIFT:
            return math.inf
        if not self.must_forget:
            return 0.0
        if not last.covers(_SETTLED_COVER):
            return math.inf
        return self.ample_burn_in(last.relaxation_time)

    def judge(self, burn_in: float, last: Diagnostics | None, measured: Diagnostics) -> Stationarity:
        """Return the verdict on a measurement. `last` is the burn-in's last span, if that was monitored."""
        spans = [measured] if last is None else [last, measured]
        spans.sort(key=lambda diagnostics: diagnostics.span)
        shortest = spans[0]
        longest = spans[-1]

        tau = longest.relaxation_time
        if tau < longest.block_time and shortest.covers(RESOLVED):
            tau = min(tau, shortest.relaxation_time)  # Shorter blocks resolve it better.

        start_is_harmless = not self.must_forget or self._has_forgotten(burn_in, tau, longest, measured)
        if measured.drift < DRIFT_LIMIT and start_is_harmless:
            return Stationarity(True, tau, burn_in)
        # Only the second half of a burn-in is monitored, and that half must resolve tau.
        resolving_burn_in = 2 * RESOLVED * tau / longest.error_bins
        return Stationarity(False, tau, max(2 * burn_in, self.ample_burn_in(tau), resolving_burn_in))

    def _has_forgotten(self, burn_in: float, tau: float, longest: Diagnostics, measured: Diagnostics) -> bool:
        """Return whether the start's bias is below the measurement's error, for a relaxation time tau."""
        # A span that drifts seems to relax in a fraction of its length, however slow the drift, and a shorter
        # measurement after it may not show that drift.
        tau_is_trusted = longest.covers(RESOLVED) and longest.drift < DRIFT_LIMIT
        if not tau_is_trusted:
            return False
        if tau < measured.block_time:
            return True  # What relaxes within one measured block would show as a drift of that block.
        # A long measurement dilutes the bias. Against the error, it falls as sqrt(tau / span).
        squared_bias_in_errors = self.ladders * min(1.0, tau / measured.span)
        return burn_in >= 0.5 * tau * math.log(max(1.0, squared_bias_in_errors))


class Monitored(NamedTuple):
    """The series that one observable gives."""

    means: np.ndarray
    """By (error bin, time block, series)."""
    weights: np.ndarray
    """By (error bin, time block)."""
    least_errors: np.ndarray
    """For each series, the least error that its mean has, however quiet it looks."""


class _Series(NamedTuple):
    """One of the series of a `Monitored`."""

    values: np.ndarray
    weights: np.ndarray
    least_error: float


def diagnose(observables: Iterable[Monitored], span: float, least_time: float = 0) -> Diagnostics:
    """Return the relaxation time and the drift that these series show.

    `least_time` is a known lower bound on the relaxation time.
    """
    # With fewer snapshots than blocks, an observable has no unbroken series.
    unbroken = [observable for observable in observables if observable.weights.all()]
    error_bins, blocks = unbroken[0].weights.shape

    varying = []
    for means, weights, least_errors in unbroken:
        for values, least_error in zip(np.moveaxis(means, -1, 0), least_errors, strict=True):
            if np.ptp(values) > _rounding(values):
                varying.append(_Series(values, weights, least_error))

    relaxation_blocks = max((_relaxation_blocks(series) for series in varying), default=0.0)
    relaxation_time = max(relaxation_blocks * span / blocks, least_time)
    window = _window(relaxation_blocks)
    drift = max((_drift(series, window) for series in varying), default=0.0)
    return Diagnostics(span, error_bins, blocks, relaxation_time, drift)


def _rounding(values: np.ndarray) -> float:
    """Return how far rounding alone may spread these values."""
    return _RELATIVE_ROUNDING * float(abs(values).max())


def _window(relaxation_blocks: float) -> int:
    """Return how far apart two blocks can be and still be correlated, for a relaxation time in blocks."""
    return max(1, math.ceil(CORRELATED_RELAXATION_TIMES * relaxation_blocks))


def _relaxation_blocks(series: _Series) -> float:
    """Return the decay time of a series' autocorrelation, in blocks."""
    correlations = _first_correlations(series.values, series.weights)
    decay_from_lag_0 = _decay_lags(correlations, greatest_correlation=0.9999)
    noise_of_a_correlation = 4 / math.sqrt(series.values.size)  # Four standard errors.
    if correlations[0] < noise_of_a_correlation:
        return decay_from_lag_0
    # A slow part can lie under fast noise, which is gone after one lag. Its decay is less sharply known.
    decay_from_lag_1 = _decay_lags(correlations[1:] / correlations[0], greatest_correlation=0.8)
    return max(decay_from_lag_0, decay_from_lag_1)


def _first_correlations(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the autocorrelation from lag 1 on, until it has fallen to half of its value there."""
    variance = weighted_mean((values - weighted_mean(values, weights)) ** 2, weights)
    correlations = []
    for lag in range(1, values.shape[1] // 2 + 1):
        # It comes from differences, which stay sharp when the series barely moves.
        mean_square_change = weighted_mean((values[:, lag:] - values[:, :-lag]) ** 2, weights[:, lag:])
        correlations.append(1 - mean_square_change / (2 * variance))
        if correlations[0] <= 0 or correlations[-1] / correlations[0] < 0.5:
            break
    return np.array(correlations)


def _decay_lags(correlations: np.ndarray, greatest_correlation: float) -> float:
    """Return the decay time of an exponential through the first correlation below one half, or else the last.

    The correlations are those at the lags 1, 2, ...
    """
    below_half = np.flatnonzero(correlations < 0.5)
    lag = below_half[0] + 1 if len(below_half) else len(correlations)
    correlation = np.clip(correlations[lag - 1], 0.05, greatest_correlation)
    return float(-lag / np.log(correlation))


def _drift(series: _Series, window: int) -> float:
    """Return how far the first sixteenth or the first quarter of a series lies from its second half, in errors."""
    values, weights, least_error = series
    blocks = values.shape[1]
    late_values = values[:, blocks // 2 :]
    late_weights = weights[:, blocks // 2 :]
    late_mean = weighted_mean(late_values, late_weights)
    # The noise comes from the second half alone, so that a transient cannot hide in its own scatter.
    late_error = max(float(standard_error(late_values, late_weights, window)), least_error, _rounding(values))

    drifts = []
    for early_blocks in (blocks // 16, blocks // 4):
        early_weights = weights[:, :early_blocks]
        early_mean = weighted_mean(values[:, :early_blocks], early_weights)
        error_of_difference = late_error * math.sqrt(1 + late_weights.sum() / early_weights.sum())
        drifts.append(abs(early_mean - late_mean) / error_of_difference)
    return float(max(drifts))

"""Judge from the monitored series whether a run has forgotten its start."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxladder.analysis.errors import standard_error, weighted_mean

DRIFT_LIMIT = 5.0
"""Standard errors. High, because errors from 16 bins have long tails, and ten drifts are tested."""
RESOLVED = 20
"""Relaxation times that all error bins together must cover before their estimate of it can be trusted."""
CORRELATED_RELAXATION_TIMES = 3

# The tests that end a burn-in are stricter than the final one's, so that noise seldom overturns them.
_SETTLED_DRIFT = 3.5
_SETTLED_COVER = 32
_SPARE_RELAXATION_TIMES = 2

_CONSTANT = 1e-7
"""A series with less relative spread is constant but for rounding."""


@dataclass(frozen=True)
class Diagnostics:
    """What one span of time showed."""

    span: float
    error_bins: int
    blocks: int
    relaxation_time: float
    """The decay time of the slowest series. One below a block's length is an upper bound."""
    drift: float
    """The largest difference between the span's start and its second half, in standard errors."""

    @property
    def block_time(self) -> float:
        return self.span / self.blocks

    @property
    def window(self) -> int:
        """How far apart blocks can be correlated."""
        return _window(self.relaxation_time / self.block_time)

    def covers(self, relaxation_times: float) -> bool:
        return self.error_bins * self.span >= relaxation_times * self.relaxation_time


@dataclass(frozen=True)
class Stationarity:
    stationary: bool
    relaxation_time: float
    advised_burn_in: float


@dataclass(frozen=True)
class Criteria:
    """A start is off by about one ladder's own scatter, so a mean over n ladders must outwait a factor sqrt(n)."""

    ladders: int
    must_forget: bool
    """If not, only drift counts."""

    def needed_burn_in(self, last: Diagnostics) -> float:
        """Infinite while that span drifts, or is too short to tell."""
        if last.drift >= _SETTLED_DRIFT or (self.must_forget and not last.covers(_SETTLED_COVER)):
            return math.inf
        return self.ample_burn_in(last.relaxation_time) if self.must_forget else 0.0

    def judge(self, burn_in: float, last: Diagnostics | None, measured: Diagnostics) -> Stationarity:
        spans = sorted(filter(None, [last, measured]), key=lambda seen: seen.span)
        shortest, longest = spans[0], spans[-1]
        tau = longest.relaxation_time
        if tau < longest.block_time and shortest.covers(RESOLVED):
            tau = min(tau, shortest.relaxation_time)  # Shorter blocks resolve it better.
        # Against the error, the bias falls as exp(-burn_in / tau), and as sqrt(tau / time) in a long run.
        needed = 0.5 * tau * math.log(max(1.0, self.ladders * min(1.0, tau / measured.span)))
        # What relaxes within one measured block shows as a drift of that block.
        forgotten = longest.covers(RESOLVED) and (burn_in >= needed or tau < measured.block_time)
        # A span that drifts seems to relax in a fraction of its length, however slow the drift, and a shorter
        # measurement after it may not show that drift.
        forgotten = forgotten and longest.drift < DRIFT_LIMIT
        if measured.drift < DRIFT_LIMIT and (forgotten or not self.must_forget):
            return Stationarity(True, tau, burn_in)
        resolving = 2 * RESOLVED * tau / longest.error_bins
        return Stationarity(False, tau, max(2 * burn_in, self.ample_burn_in(tau), resolving))

    def ample_burn_in(self, relaxation_time: float) -> float:
        return relaxation_time * (_SPARE_RELAXATION_TIMES + 0.5 * math.log(self.ladders))


class Monitored(NamedTuple):
    """The series that one observable gives."""

    means: np.ndarray
    """By error bin, time block and series."""
    weights: np.ndarray
    """By error bin and time block."""
    least_errors: np.ndarray
    """By series: what its mean's error is at least, however quiet it looks."""


def diagnose(observables: Iterable[Monitored], span: float, least_time: float = 0) -> Diagnostics:
    """Return the relaxation time and the drift that these series show.

    `least_time` is a known lower bound on the relaxation time.
    """
    # With fewer snapshots than blocks, an observable has no unbroken series.
    unbroken = [each for each in observables if each.weights.all()]
    varying = []
    for means, weights, least_errors in unbroken:
        for values, least_error in zip(np.moveaxis(means, -1, 0), least_errors, strict=True):
            if np.ptp(values) > _rounding(values):
                varying.append((values, weights, least_error))
    error_bins, blocks = unbroken[0].weights.shape
    slowest = max((_relaxation_blocks(values, weights) for values, weights, _ in varying), default=0.0)
    drift = max((_drift(*series, _window(slowest)) for series in varying), default=0.0)
    return Diagnostics(span, error_bins, blocks, max(slowest * span / blocks, least_time), drift)


def _rounding(values: np.ndarray) -> float:
    return _CONSTANT * float(abs(values).max())


def _window(relaxation_blocks: float) -> int:
    return max(1, math.ceil(CORRELATED_RELAXATION_TIMES * relaxation_blocks))


def _relaxation_blocks(values: np.ndarray, weights: np.ndarray) -> float:
    correlations = _first_correlations(values, weights)
    whole = _decay_lags(correlations, most=0.9999)
    if correlations[0] < 4 / math.sqrt(values.size):
        return whole
    # A slow part can lie under fast noise, which is gone after one lag. Its decay is less sharply known.
    return max(whole, _decay_lags(correlations[1:] / correlations[0], most=0.8))


def _first_correlations(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the autocorrelation from lag 1 on, until it has fallen to half of its value there."""
    variance = weighted_mean((values - weighted_mean(values, weights)) ** 2, weights)
    correlations = []
    for lag in range(1, values.shape[1] // 2 + 1):
        # From differences, which stay sharp when the series barely moves.
        change = weighted_mean((values[:, lag:] - values[:, :-lag]) ** 2, weights[:, lag:])
        correlations.append(1 - change / (2 * variance))
        if correlations[0] <= 0 or correlations[-1] / correlations[0] < 0.5:
            break
    return np.array(correlations)


def _decay_lags(correlations: np.ndarray, most: float) -> float:
    """The decay time of an exponential through the first correlation below one half, or else the last."""
    lag = 1 + next(iter(np.flatnonzero(correlations < 0.5)), len(correlations) - 1)
    return float(-lag / np.log(np.clip(correlations[lag - 1], 0.05, most)))


def _drift(values: np.ndarray, weights: np.ndarray, least_error: float, window: int) -> float:
    blocks = values.shape[1]
    late = values[:, blocks // 2 :], weights[:, blocks // 2 :]
    # The noise comes from the second half alone, so that a transient cannot hide in its own scatter.
    error = max(float(standard_error(*late, window)), least_error, _rounding(values))
    drifts = []
    for early in (blocks // 16, blocks // 4):
        difference = weighted_mean(values[:, :early], weights[:, :early]) - weighted_mean(*late)
        drifts.append(abs(difference) / (error * math.sqrt(1 + late[1].sum() / weights[:, :early].sum())))
    return float(max(drifts))

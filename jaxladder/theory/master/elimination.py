"""Dense solvers for a Markov process that never subtract, so that slow rates cost no digits.

The idea is that of Grassmann, Taksar and Heyman: when states are eliminated, the rate of leaving a remaining state
is the sum of its rates to the others, and need not be found as a difference. Matrices hold the rates from state (row)
to state (column), and their diagonals are ignored. A result that floats cannot express is NaN.
"""

import math

import numpy as np

_MOST_SQUARINGS = 64
_BRACKET = 1e-12
"""The relative distance at which the bounds on an eigenvalue have met."""
_RESOLVED = 1e-8
"""An eigenvalue below this fraction of the greatest may be a rounding error."""


def occupation_times(rates: np.ndarray, leaks: np.ndarray) -> np.ndarray:
    """Return the mean time spent in each state (column), from each start (row), until the process leaks out.

    `leaks` are the rates at which each state is left for good. The result is the inverse of minus the generator.
    """
    if len(leaks) == 1:
        return 1 / leaks[:, None]
    middle = len(leaks) // 2
    first = slice(middle)
    second = slice(middle, None)
    forth = rates[first, second]
    back = rates[second, first]

    # The first half alone, for which a jump to the second is a leak too.
    times_in_first = occupation_times(rates[first, first], leaks[first] + forth.sum(axis=1))
    arrival_chances = times_in_first @ forth
    excursion_times = back @ times_in_first

    # The second half alone, for which an excursion through the first is one jump.
    joined_rates = rates[second, second] + back @ arrival_chances
    joined_leaks = leaks[second] + excursion_times @ leaks[first]

    times = np.empty(rates.shape)
    times[second, second] = occupation_times(joined_rates, joined_leaks)
    times[second, first] = times[second, second] @ excursion_times
    times[first, second] = arrival_chances @ times[second, second]
    times[first, first] = times_in_first + arrival_chances @ times[second, first]
    return times


@np.errstate(all="ignore")
def times_until(rates: np.ndarray, target: int) -> np.ndarray:
    """Return the mean time spent in each state (column), from each start (row), until `target` is reached."""
    others = np.arange(len(rates)) != target
    times = np.zeros(rates.shape)
    times[np.ix_(others, others)] = occupation_times(rates[others][:, others], rates[others, target])
    return times


@np.errstate(all="ignore")
def stationary(rates: np.ndarray, likely: int) -> np.ndarray:
    """Return the stationary distribution of a closed component. It is found relative to the state `likely`."""
    weights = rates[likely] @ times_until(rates, likely)
    weights[likely] = 1
    return weights / weights.sum()


@np.errstate(all="ignore")
def slowest_loss(rates: np.ndarray, leaks: np.ndarray) -> float:
    """Return the rate at which a transient component loses its probability at late times."""
    return 1 / perron_root(occupation_times(rates, leaks))


def slowest_relaxation(rates: np.ndarray, p: np.ndarray) -> complex:
    """Return the rightmost of the eigenvalues near 0 of a closed component, but for that of its stationary state p.

    Integrating a mode over all time divides it by minus its eigenvalue, so the slowest modes stand out.
    """
    times = times_until(rates, int(p.argmax()))
    if not np.isfinite(times).all():
        return complex(math.nan)
    without_mean = np.eye(len(p)) - p
    inverses = np.linalg.eigvals(without_mean @ times @ without_mean)
    eigenvalues = -1 / inverses[abs(inverses) > _RESOLVED * abs(inverses).max()]
    return complex(eigenvalues[eigenvalues.real.argmax()])


@np.errstate(all="ignore")
def perron_root(matrix: np.ndarray) -> float:
    """Return the greatest eigenvalue of an irreducible matrix with a positive diagonal and no negative entry.

    For any positive vector x, it lies between the least and the greatest entry of (matrix x) / x. High powers of the
    matrix give an x for which the two meet.
    """
    power = matrix
    for _ in range(_MOST_SQUARINGS):
        power = power / power.max()
        vector = power.sum(axis=1)
        ratios = matrix @ vector / vector
        if not np.isfinite(ratios).all():
            break
        if np.ptp(ratios) <= _BRACKET * ratios.min():
            return float(np.median(ratios))
        power = power @ power
    return math.nan
